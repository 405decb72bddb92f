"""What the project declares about itself is true."""

import ast
import re
import sys
import tomllib
import warnings
from importlib.metadata import packages_distributions
from pathlib import Path

import pytest

import runtumble as rt

ROOT = Path(__file__).parents[1]


def canonical(requirement):
    return re.match(r"[\w.-]+", requirement)[0].lower().replace("_", "-")


def imported_packages(path):
    """Yield the top-level names that a file imports, by a statement or with `import_module`."""
    text = path.read_text(encoding="utf-8")
    yield from re.findall(r'import_module\(f?"(\w+)', text)
    for node in ast.walk(ast.parse(text)):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield node.module.partition(".")[0]


def test_every_library_that_we_import_is_declared():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    for_users = [
        requirement
        for extra, requirements in project["optional-dependencies"].items()
        if extra not in ("test", "dev", "docs", "bench")
        for requirement in requirements
    ]
    declared = set(map(canonical, project["dependencies"] + for_users))
    files = Path(rt.__file__).parent.rglob("*.py")
    imported = {name for path in files for name in imported_packages(path)}
    libraries = imported - sys.stdlib_module_names - {"runtumble"}
    assert {"numpy", "llvmlite", "distributed"} <= libraries
    providers = packages_distributions()
    assert [
        n for n in libraries if declared.isdisjoint(map(canonical, providers.get(n, [n])))
    ] == []


def test_the_citation_names_this_version():
    citation = (ROOT / "CITATION.cff").read_text(encoding="utf-8")
    assert re.findall(r"^version: (.*)", citation, re.M) == [rt.__version__]


@pytest.mark.parametrize("category", [DeprecationWarning, PendingDeprecationWarning, FutureWarning])
def test_a_deprecated_call_of_ours_fails_the_tests(category):
    subclass = type("ALibrarysOwnWarning", (category,), {})
    with pytest.raises(subclass):
        warnings.warn_explicit("Deprecated.", subclass, "video.py", 1, "runtumble.io.movies.video")
