"""The manual, and the text that the program shows, keep to the field's own words."""

import ast
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
INSTEAD = {
    r"film(s|ed|ing)?": "recording, movie or tracks",
    r"(?<!power.)laws?": "distribution",
    r"share that swims": "motile fraction",
    r"the swimmer(?!\.\w)": "the model cell, or simulated cells",
    r"faults?": "artifact",
    r"mend(s|ed|ing)?": "correct",
}
# Released names and stored keys cannot change. They are written as code, in quotes or as a key.
CODE = re.compile(r"^```.*?^```|`[^`]*`|\]\([^)]*\)|\{[{%].*?[}%]\}|\"\w+\"|\w+ = ", re.M | re.S)


def retired_words(text):
    prose = " ".join(CODE.sub("…", text).split())
    return [
        f"{prose[max(0, found.start() - 30) : found.end() + 30]!r}: say {better}"
        for word, better in INSTEAD.items()
        for found in re.finditer(rf"(?<![\w./|]){word}(?!\w)", prose, re.I)
    ]


def sentences_in(path):
    """Yield the strings of a Python file that hold several words. Docstrings are left out."""
    nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
    docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
    for node in nodes:
        is_text = isinstance(node, ast.Constant) and isinstance(node.value, str)
        if is_text and " " in node.value and (node not in docstrings or "Examples" in node.value):
            yield re.sub(r"^ *(>>>|\.\.\.) .*|^ *\w+ : .*", "", node.value, flags=re.M)


def test_the_manual_and_the_reports_use_no_retired_word():
    pages = [ROOT / "README.md", *ROOT.glob("docs/**/*.md"), *ROOT.glob("src/**/*.html")]
    found = {page.name: retired_words(page.read_text(encoding="utf-8")) for page in pages}
    assert [f"{name}: {each}" for name, words in found.items() for each in words] == []


def test_messages_and_help_use_no_retired_word():
    found = [
        f"{path.name}: {each}"
        for path in ROOT.glob("src/**/*.py")
        for text in sentences_in(path)
        for each in retired_words(text)
    ]
    assert found == []


@pytest.mark.parametrize(
    ("text", "count"),
    [
        ("Films of the\nswimmer are mended.", 3),
        ("By default, a biofilm's `law` is recommended, as in the swimmer.toml.", 0),
    ],
)
def test_a_retired_word_is_told_from_a_name(text, count):
    assert len(retired_words(text)) == count
