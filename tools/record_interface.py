"""Print the public signatures and command flags of the installed release, to be kept for good.

Argument: that release's docs folder, whose reference/api.md lists the public members. Save the
output in tests/releases/, where tests/test_releases.py holds all later code to it.
"""

import inspect
import json
import re
import sys
from collections.abc import Iterator
from operator import attrgetter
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


def promised_members(docs: Path) -> dict[str, list[str]]:
    """Return each public name in the tables of reference/api.md, with the members beside it."""
    page = (docs / "reference" / "api.md").read_text(encoding="utf-8")
    rows = re.findall(r"^\| `rt\.(\w+)` \|.*\|(.*)\|$", page, re.M)
    return {name: re.findall(r"`(\w+)(?:\(\))?`", members) for name, members in rows}


def owner_of(name: str) -> type:
    """Return the class whose members are listed beside a name: itself, or what it returns."""
    thing = getattr(rt, name)
    if inspect.isclass(thing):
        return thing
    returned = thing.__annotations__["return"]
    return thing.__globals__[returned] if isinstance(returned, str) else returned


def lookup(name: str) -> Any:
    """Return what a recorded name stands for, such as "analyze", "Result.save" or "sweep.plot"."""
    first, _, key = name.partition(".")
    if not key or first == "paper":
        return attrgetter(name)(rt)
    # A dataclass's field has no value on its class.
    fields = getattr(owner_of(first), "__dataclass_fields__", {})
    return fields[key] if key in fields else getattr(owner_of(first), key)


def python_names(docs: Path) -> Iterator[tuple[str, list[str] | None]]:
    """Yield each public name with its parameters, or with None if users do not call it."""
    members = [f"{name}.{key}" for name, keys in promised_members(docs).items() for key in keys]
    for name in (*(f"paper.{name}" for name in rt.paper.__all__), *rt.__all__, *members):
        thing = lookup(name)
        is_called = inspect.isfunction(thing) or inspect.ismethod(thing) or name in BUILT_BY_USERS
        yield name, parameters(thing) if is_called else None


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
    record = dict(python_names(docs))
    record |= {f"runtumble {name}": words for name, words in command_options()}
    lines = [f"  {json.dumps(name)}: {json.dumps(value)}" for name, value in record.items()]
    print("{", ",\n".join(lines), "}", sep="\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
