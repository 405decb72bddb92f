"""A Sphinx extension that adds what only the site has, so that the pages stay plain Markdown.

The navigation comes from the README's tables, the commands' options from the command line itself,
and a page for each public name from its docstring.
"""

import inspect
import re
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import typer
from record_interface import owner_of, promised_members
from sphinx.application import Sphinx

import runtumble as rt
from runtumble.cli.commands import app as command_line

ROOT = Path(__file__).parents[1]
GENERATED = "generated"
COMMANDS = typer.main.get_command(command_line).commands
PROMISED = promised_members(ROOT / "docs")


def toctree(entries: list[str], caption: str = "") -> str:
    """Return a list of pages that shows in the sidebar only."""
    options = [":hidden:", f":caption: {caption}"] if caption else [":hidden:"]
    return "\n".join(["", "```{toctree}", *options, "", *entries, "```", ""])


def navigation() -> str:
    """Return a section of the sidebar for each of the README's tables of pages."""
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    sections = {}
    for caption, rows in re.findall(r"^\| (.*?) \|.*\n\|-.*\n((?:\|.*\n)+)", readme, re.M):
        if pages := re.findall(r"^\| \[(.*?)\]\(docs/(.*?)\.md\)", rows, re.M):
            sections[caption] = [f"{title} <{page}>" for title, page in pages]
    next(iter(sections.values())).append(f"{GENERATED}/gallery/index")
    return "".join(toctree(entries, caption) for caption, entries in sections.items())


def escaped(text: str) -> str:
    """Return help text as Markdown, in which options are code and no other character is markup."""
    text = re.sub(r"([|*<\[\\])", r"\\\1", text)
    return re.sub(r"(?<!\S)--\w[\w-]*", r"`\g<0>`", text)


def command_help(name: str, command: Any) -> Iterator[str]:
    """Yield the lines of one command's section, which says what its `--help` does."""
    context = typer.Context(command, info_name=name)
    description, _, examples = inspect.cleandoc(command.help).partition("\b\nExamples:\n")
    yield from ("", f"## {name}", "", escaped(description))
    yield from ("```text", textwrap.dedent(examples), "```", "")
    yield from ("| Argument or option | Meaning |", "|---|---|")
    for parameter in command.params:
        if record := parameter.get_help_record(context):
            words, meaning = record
            if parameter.param_type_name == "argument":
                words = parameter.metavar  # Typer adds its Python type.
            meaning = re.sub(r"; \d+<=x<=\d{10,}", "", meaning)  # Nobody meets the seed's limit.
            words = words.replace("|", r"\|")
            yield f"| `{words}` | {escaped(meaning)} |"


def extend_page(app: Sphinx, page: str, source: list[str]) -> None:
    """Add the generated parts to the three pages that have any."""
    if page == "index":
        source[0] = source[0].replace(
            "`examples/`", f"[the gallery]({GENERATED}/gallery/index.rst)"
        )
        source[0] += navigation()
    elif page == "reference/commands":
        source[0] = re.sub(r"^\| `(\w+)` \|", r"| [`\1`](#\1) |", source[0], flags=re.M)
        source[0] += "\n".join(line for item in COMMANDS.items() for line in command_help(*item))
    elif page == "reference/api":
        link = rf"| [`rt.\1`](../{GENERATED}/api/{{}}.rst) |"
        source[0] = re.sub(
            r"^\| `rt\.([a-zA-Z]\w*)` \|",
            lambda row: row.expand(link.format(page_of(row[1]))),
            source[0],
            flags=re.M,
        )
        source[0] += toctree([f"../{GENERATED}/api/{page_of(name)}" for name in PROMISED])


def page_of(name: str) -> str:
    """Return the file name of a public name's page. Some file systems ignore case."""
    return f"{name.lower()}-class" if name[0].isupper() else name


def class_directives(path: str, owner: type, members: list[str]) -> Iterator[str]:
    """Yield the directives for a class, with only those of its members that are promised."""
    # Users build a class only if its docstring says with what. Other signatures are internal.
    is_built = "\nParameters\n---" in (inspect.getdoc(owner) or "")
    yield f".. autoclass:: {path}" if is_built else f".. autoclass:: {path}()"
    described = re.findall(r"\w+", " ".join(re.findall(r"^(.*) : ", inspect.getdoc(owner), re.M)))
    if others := [member for member in members if member not in described]:
        yield f"   :members: {', '.join(others)}"


def api_page(name: str, members: list[str]) -> Iterator[str]:
    """Yield the lines of a public name's page."""
    thing = getattr(rt, name)
    yield from (f"rt.{name}", "=" * (len(name) + 3), "")
    if inspect.ismodule(thing):
        yield from (f".. automodule:: runtumble.{name}", "   :members:")
    elif inspect.isclass(thing):
        yield from class_directives(f"runtumble.{name}", thing, members)
    else:
        yield f".. autofunction:: runtumble.{name}"
        if members:
            owner = owner_of(name)
            yield from ("", "What it returns", "---------------", "")
            yield from class_directives(f"{owner.__module__}.{owner.__name__}", owner, members)
            yield "   :no-index:"


def write_api_pages(app: Sphinx) -> None:
    folder = Path(app.srcdir, GENERATED, "api")
    folder.mkdir(parents=True, exist_ok=True)
    for name, members in PROMISED.items():
        text = "\n".join(api_page(name, members)) + "\n"
        (folder / f"{page_of(name)}.rst").write_text(text, encoding="utf-8")


def setup(app: Sphinx) -> None:
    app.connect("builder-inited", write_api_pages)
    app.connect("source-read", extend_page)
