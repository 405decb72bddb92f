"""Print the public signatures and command flags of the installed release, to be kept for good.

Argument: that release's docs folder, since only the members that it mentions are public. Save the
output in tests/releases/, where tests/test_releases.py holds all later code to it.
"""

import inspect
import json
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import typer

import runtumble as rt
from runtumble.cli.commands import app

# Other classes come from our functions, or take the keys of scenario files, tested elsewhere.
BUILT_BY_USERS = ("TurnModel",)


def parameters(function: Any) -> list[str]:
    """List the parameters: "*" comes before keyword-only ones, and "=" after optional ones."""
    listed = []
    for name, parameter in inspect.signature(function).parameters.items():
        if parameter.kind is parameter.KEYWORD_ONLY and "*" not in listed:
            listed.append("*")
        if parameter.kind is parameter.VAR_POSITIONAL:
            listed += ["...", "*"]
        elif parameter.kind is parameter.VAR_KEYWORD:
            listed.append("**")
        elif name != "self":
            listed.append(name if parameter.default is parameter.empty else f"{name}=")
    return listed


def python_names(documented: set[str]) -> Iterator[tuple[str, list[str] | None]]:
    """Yield each public name with its parameters, or with None if users do not call it."""
    for name in rt.paper.__all__:
        yield f"paper.{name}", parameters(getattr(rt.paper, name))
    for name in rt.__all__:
        thing = getattr(rt, name)
        is_called = inspect.isfunction(thing) or name in BUILT_BY_USERS
        yield name, parameters(thing) if is_called else None
        for key in sorted(documented.intersection(dir(thing))) if inspect.isclass(thing) else ():
            member = getattr(thing, key)
            if not callable(member):
                yield f"{name}.{key}", None
            elif member.__module__.startswith("runtumble"):
                yield f"{name}.{key}", parameters(member)


def command_options() -> Iterator[tuple[str, list[str]]]:
    """Yield each command with its flags and arguments. A flag that takes a value ends in "="."""
    for name, command in typer.main.get_command(app).commands.items():
        words = []
        for option in command.params:
            if option.param_type_name == "argument":
                words.append("ARGUMENT" if option.nargs == 1 else "ARGUMENTS")
            else:
                suffix = "" if option.is_flag else "="
                words += [flag + suffix for flag in (*option.opts, *option.secondary_opts)]
        yield name, words


def main(docs: Path) -> None:
    pages = [page for page in docs.rglob("*.md") if page.name != "developing.md"]
    text = "".join(page.read_text(encoding="utf-8") for page in pages)
    documented = set(re.findall(r"[`.]([a-zA-Z]\w*)", text))
    record = dict(python_names(documented))
    record |= {f"runtumble {name}": words for name, words in command_options()}
    lines = [f"  {json.dumps(name)}: {json.dumps(value)}" for name, value in record.items()]
    print("{", ",\n".join(lines), "}", sep="\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
