"""Every call and command line that an earlier release accepted is still accepted.

The records in releases/ were printed by tools/record_interface.py, and must never be remade.
"""

import json
import runpy
from pathlib import Path

import pytest

HERE = Path(__file__).parent
TOOL = runpy.run_path(str(HERE.parent / "tools" / "record_interface.py"))
RECORDS = {
    path.stem: json.loads(path.read_text(encoding="utf-8"))
    for path in sorted((HERE / "releases").glob("*.json"))
}


def broken_calls(old, new):
    """Yield the ways in which parameters `new` refuse a call that `old` accepted."""

    def positional(parameters):
        end = parameters.index("*") if "*" in parameters else len(parameters)
        return [name.rstrip("=") for name in parameters[:end] if name != "**"]

    if positional(new)[: len(positional(old))] != positional(old):
        yield "the order has changed"
    yield from (
        f"{name} is gone" for name in old if name != "*" and {name, f"{name}="}.isdisjoint(new)
    )
    yield from (f"{name} is required" for name in new if name.isidentifier() and name not in old)


@pytest.mark.parametrize("release", RECORDS)
def test_the_manual_still_lists_what_was_released(release):
    listed = dict(TOOL["python_names"](HERE.parent / "docs"))
    assert [n for n in RECORDS[release] if n not in listed and not n.startswith("runtumble ")] == []


@pytest.mark.parametrize("release", RECORDS)
def test_released_calls_are_accepted(release):
    broken = {}
    for name, old in RECORDS[release].items():
        if not name.startswith("runtumble "):
            thing = TOOL["lookup"](name)
            if old is not None and (ways := list(broken_calls(old, TOOL["parameters"](thing)))):
                broken[name] = ways
    assert broken == {}


@pytest.mark.parametrize("release", RECORDS)
def test_released_commands_keep_their_flags(release):
    commands = {f"runtumble {name}": words for name, words in TOOL["command_options"]()}
    released = {
        name: old for name, old in RECORDS[release].items() if name.startswith("runtumble ")
    }
    assert "runtumble analyze" in released
    for name, old in released.items():
        assert set(old) <= set(commands[name]), name


@pytest.mark.parametrize(
    ("new", "is_broken"),
    [
        ("a= b= c= * d= e=", False),
        ("a b= d=", False),
        ("b= a * d=", True),
        ("a * b= d=", True),
        ("a b * d=", True),
        ("a b= * d= e", True),
        ("a b=", True),
    ],
)
def test_a_change_of_signature_is_judged_rightly(new, is_broken):
    assert any(broken_calls(["a", "b=", "*", "d="], new.split())) == is_broken
