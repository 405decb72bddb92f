"""Public names are documented in NumPy style, and every example in a docstring runs."""

import doctest
import inspect
import re
import runpy
from importlib import import_module
from pathlib import Path

import pytest
from matplotlib import pyplot

import runtumble as rt

SOURCE = Path(rt.__file__).parent
WITH_EXAMPLES = [
    ".".join(path.relative_to(SOURCE.parent).with_suffix("").parts).removesuffix(".__init__")
    for path in sorted(SOURCE.rglob("*.py"))
    if ">>> " in path.read_text(encoding="utf-8")
]
PUBLIC = {name: getattr(rt, name) for name in rt.__all__ if name not in ("__version__", "paper")}
PUBLIC |= {f"paper.{name}": getattr(rt.paper, name) for name in rt.paper.__all__}
ROOT = Path(__file__).parents[1]
TOOL = runpy.run_path(str(ROOT / "tools" / "record_interface.py"))
# A member is public if docs/reference/api.md lists it.
PROMISED = TOOL["promised_members"](ROOT / "docs")
MEMBERS = [f"{name}.{key}" for name, keys in PROMISED.items() for key in keys]
METHODS = {name: member for name in MEMBERS if callable(member := TOOL["lookup"](name))}


def sections_of(thing):
    _, *parts = re.split(r"^(\w[\w ]*)\n-{3,}\n", inspect.getdoc(thing) or "", flags=re.M)
    return dict(zip(parts[::2], parts[1::2], strict=True))


def names_in(section):
    """Return the names of a section's entries, such as `low, high : float`."""
    entries = re.findall(r"^([*\\\w][*\\\w, ]*?)(?: :.*)?$", section, re.M)
    return [name.strip(" *\\") for entry in entries for name in entry.split(",")]


def check_against_signature(function):
    assert inspect.getdoc(function)
    sections, signature = sections_of(function), inspect.signature(function)
    documented = names_in(sections.get("Parameters", "") + sections.get("Other Parameters", ""))
    assert sorted(documented) == sorted(signature.parameters.keys() - {"self"})
    if signature.return_annotation not in (None, "None"):
        assert sections.keys() & {"Returns", "Yields"}


def test_the_manual_lists_every_public_name():
    assert sorted([*PROMISED, "__version__"]) == sorted(rt.__all__)


def test_the_manual_lists_every_attribute_that_a_docstring_describes():
    described = {
        f"{name}.{key}"
        for name, keys in PROMISED.items()
        if keys
        for key in names_in(sections_of(TOOL["owner_of"](name)).get("Attributes", ""))
    }
    assert "Result.events" in described
    assert described - set(MEMBERS) == set()


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_has_sections_that_match_it_and_an_example(name):
    thing = PUBLIC[name]
    sections = sections_of(thing)
    assert ">>> " in sections.get("Examples", "")
    if not inspect.isclass(thing):
        check_against_signature(thing)
    elif not issubclass(thing, Exception):
        assert sections.keys() & {"Parameters", "Attributes"}
        if parameters := names_in(sections.get("Parameters", "")):
            accepted = getattr(thing, "model_fields", None) or inspect.signature(thing).parameters
            assert sorted(parameters) == sorted(accepted)


@pytest.mark.parametrize("name", METHODS)
def test_a_public_method_has_sections_that_match_it(name):
    check_against_signature(METHODS[name])


@pytest.mark.parametrize("module", WITH_EXAMPLES)
def test_the_examples_run(module, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pyplot.switch_backend("agg")
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    outcome = doctest.testmod(import_module(module), globs={}, verbose=False, optionflags=flags)
    pyplot.close("all")
    assert outcome.attempted
    assert not outcome.failed
