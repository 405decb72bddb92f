"""Reads TOML, and writes a scenario's parts as TOML with each key's meaning beside it."""

import re
import textwrap
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from runtumble.swim.parts import Part

DEEPEST = 16  # parts of a key
# Strings and comments, whose dots do not count; a dot; and what ends a key or a value.
_TOKENS = re.compile(
    r'"{3}(?:\\.|[^\\])*?(?:"{3,5}|\Z)|"(?:\\.|[^"\\\n])*+"?'
    r"|'{3}.*?(?:'{3,5}|\Z)|'[^'\n]*+'?|#[^\n]*+|[.=,\n]",
    re.DOTALL,
)
_WIDTH = 100
_COMMENT_COLUMN = 30
_UNPRINTABLE = re.compile('["\\\\\x00-\x09\x0b-\x1f\x7f]')
_SURROGATE = re.compile("[\ud800-\udfff]")


def parse_toml(text: str) -> dict[str, Any]:
    """Raises ValueError for keys nested so deeply that parsing them would take minutes."""
    dots = 0
    for token in _TOKENS.finditer(text):
        dots = dots + 1 if token[0] == "." else 0 if token[0] in "=,\n" else dots
        if dots >= DEEPEST:
            line = text.count("\n", 0, token.start()) + 1
            raise ValueError(f"the key on line {line} has more than {DEEPEST} parts")
    return tomllib.loads(text)


def table_lines(part: Part, path: tuple[str, ...] = ()) -> Iterator[str]:
    """The part's own keys, then its tables. A key without a value is commented out."""
    tables = []
    for key, field in type(part).model_fields.items():
        value = getattr(part, key)
        name = ".".join((*path, key))
        if isinstance(value, Part):
            tables.append((f"[{name}]", key, value))
        elif isinstance(value, tuple) and all(isinstance(item, Part) for item in value):
            tables += [(f"[[{name}]]", key, item) for item in value]
        elif value is None:
            if field.description:
                yield _commented(f"# {key} =", field.description)
        elif value != "":
            yield _commented(f"{key} = {_literal(value)}", field.description)
    for header, key, table in tables:
        yield ""
        yield f"# {table.__doc__}".partition("\n")[0]
        yield header
        yield from table_lines(table, (*path, key))


def _commented(line: str, comment: str | None) -> str:
    if not comment:
        return line
    if "\n" in line or max(len(line), _COMMENT_COLUMN) + len(comment) + 3 > _WIDTH:
        return f"# {comment}\n{line}"
    return f"{line:<{_COMMENT_COLUMN}} # {comment}"


def _literal(value: Any) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, str | Path):
        # A file name that is not valid Unicode holds surrogates, which TOML cannot.
        text = _SURROGATE.sub("\ufffd", str(value))
        text = _UNPRINTABLE.sub(lambda found: f"\\u{ord(found[0]):04x}", text)
        return f'"""\n{text}"""' if "\n" in text else f'"{text}"'
    if not isinstance(value, tuple):
        return repr(value)
    items = [_literal(item) for item in value]
    if isinstance(value[0], tuple):
        rows = ",\n".join(items)
    elif len(rows := ", ".join(items)) <= _WIDTH - 20:
        return f"[{rows}]"
    else:
        rows = textwrap.fill(rows, _WIDTH - 10, break_on_hyphens=False)
    return f"[\n{textwrap.indent(rows, '  ')},\n]"
