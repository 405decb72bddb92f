"""What all reports share: templates that keep users' text as text, and figures within a page."""

import base64
import re
from contextlib import suppress
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2
from jinja2.filters import do_forceescape, do_mark_safe

from runtumble.analysis import wording
from runtumble.analysis.storage import Figures
from runtumble.io.outputs import publish
from runtumble.messages import count_of, valid_text

MOST_LISTED = 40  # files, warnings or conditions; summary.json has them all
_HEAD_BYTES = 4096  # at the start of a page, which hold its title
_CODE = re.compile(r"(?<= )--[a-z-]{2,20}(?: planar| bulk)?\b|`runtumble [a-z -]{1,20}`")


def inline(figures: Figures) -> dict[str, str]:
    """Return each figure as a data URL, so that the page needs no other file."""
    return {
        name: "data:image/svg+xml;base64," + base64.b64encode(formats["svg"]).decode()
        for name, formats in figures.items()
    }


def fill(template: str, **values: Any) -> str:
    """Return a template filled with these values, in which all text is escaped."""
    return valid_text(_environment().get_template(template).render(**values))


def set_heading(path: Path, heading: str) -> None:
    """Replace the title and the heading of a saved page, unless it has them already."""
    name = str(do_forceescape(valid_text(heading)))
    title = f"<title>{name} · runtumble</title>"
    with suppress(OSError, UnicodeDecodeError), path.open("rb") as file:
        if title.encode() in (start := file.read(_HEAD_BYTES)):
            return
        page = (start + file.read()).decode()
        file.close()  # Windows cannot replace an open file.
        page = re.sub(r"<title>.*?</title>", lambda _: title, page, count=1)
        page = re.sub(r"<h1>.*?</h1>", lambda _: f"<h1>{name}</h1>", page, count=1)
        publish({path: page.encode()}, force=True)


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(_source),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    environment.filters |= {"shorten": wording.shorten, "count": count_of, "with_code": _with_code}
    environment.globals |= {"source": _source, "MOST_LISTED": MOST_LISTED}
    return environment


def _with_code(text: str) -> str:
    """Escape a sentence, and set its flags and commands as code, which a line does not break."""
    escaped = str(do_forceescape(text))
    return do_mark_safe(_CODE.sub(lambda found: f"<code>{found[0].strip('`')}</code>", escaped))


def _source(name: str) -> str:
    return (files("runtumble.report") / "templates" / name).read_text(encoding="utf-8")
