"""The package keeps its layers, has no circles of imports, and confines Numba's private names."""

import ast
from collections import Counter, defaultdict
from graphlib import CycleError, TopologicalSorter
from pathlib import Path
from typing import NamedTuple

import pytest

import runtumble as rt

SOURCE = Path(rt.__file__).parent
# A layer imports only from itself and from those before it.
LAYERS = [
    *("version", "aliases", "errors", "messages", "estimate", "_jit", "weights", "turns", "paper"),
    *("tracks", "io", "tracking", "simulation", "quantities", "calibration", "analysis"),
    *("experiments", "plotting", "report", "__init__", "viewer", "cli", "__main__"),
]
DRAWING_LAYERS = ("plotting", "report")
# What code outside `_jit` may take from Numba, and what it may not touch on a compiled function.
PUBLIC_NUMBA = {"from_dtype", "float32", "float64", "int32", "int64", "boolean", "typeof"}
PRIVATE_ATTRIBUTES = {"py_func", "_nrt", "_defn", "overloads", "targetoptions", "get_call_template"}


class Import(NamedTuple):
    """One module imports another. Both are named by their parts, such as ("io", "units")."""

    source: tuple[str, ...]
    target: tuple[str, ...]
    draws: bool  # A public class's method imports a figure or a page when it is called.

    def __repr__(self):
        return f"{'.'.join(self.source)} -> {'.'.join(self.target)}"


def parse_package(folder):
    return {
        path.relative_to(folder).with_suffix("").parts: ast.parse(path.read_text(encoding="utf-8"))
        for path in sorted(folder.rglob("*.py"))
    }


def imported_names(tree, module=()):
    """Yield each import statement with each full name that it imports, wherever it stands."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from ((node, tuple(alias.name.split("."))) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = ("runtumble", *module)[: -node.level] if node.level else ()
            base += tuple(node.module.split(".")) if node.module else ()
            yield from ((node, (*base, alias.name)) for alias in node.names)


def public_classes(modules):
    """Return the public names, and the names of the classes that public functions return."""
    return set(rt.__all__).union(
        ast.unparse(node.returns)
        for tree in modules.values()
        for node in tree.body
        if isinstance(node, ast.FunctionDef) and node.name in rt.__all__
    )


def within_methods(tree, classes):
    return {
        node
        for owner in tree.body
        if isinstance(owner, ast.ClassDef) and owner.name in classes
        for method in owner.body
        if isinstance(method, ast.FunctionDef)
        for node in ast.walk(method)
    }


def imports_of(modules):
    found, public = set(), public_classes(modules)
    for source, tree in modules.items():
        deferred = within_methods(tree, public)
        for node, (top, *name) in imported_names(tree, source):
            if top == "runtumble":
                choices = [name, [*name, "__init__"], name[:-1], [*name[:-1], "__init__"]]
                target = next(tuple(choice) for choice in choices if tuple(choice) in modules)
                found.add(Import(source, target, node in deferred and target[0] in DRAWING_LAYERS))
    return sorted(found)


def upward(imports):
    return [
        each
        for each in imports
        if LAYERS.index(each.target[0]) > LAYERS.index(each.source[0]) and not each.draws
    ]


def circle_in(edges):
    graph = defaultdict(set)
    for source, target in edges:
        graph[".".join(target)].add(".".join(source))
    try:
        TopologicalSorter(graph).prepare()
    except CycleError as error:
        return " -> ".join(error.args[1])
    return None


def circle_of_modules(imports):
    return circle_in((each.source, each.target) for each in imports)


def circle_of_subpackages(imports):
    """Count an import between the two members of the innermost package that holds both ends."""
    edges = []
    for source, target, draws in imports:
        if source != target and not draws:
            depth = 1 + next(i for i, part in enumerate(source) if part != target[i])
            edges.append((source[:depth], target[:depth]))
    return circle_in(edges)


def private_numba_names(tree):
    for _, name in imported_names(tree):
        if name[0] == "llvmlite" or (name[0] == "numba" and not PUBLIC_NUMBA.issuperset(name[1:])):
            yield ".".join(name)
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute):
            of_numba = isinstance(node.value, ast.Name) and node.value.id == "numba"
            if node.attr in PRIVATE_ATTRIBUTES or (of_numba and node.attr not in PUBLIC_NUMBA):
                yield node.attr
        elif isinstance(node, ast.Constant) and node.value in PRIVATE_ATTRIBUTES:
            yield node.value


MODULES = parse_package(SOURCE)
IMPORTS = imports_of(MODULES)


@pytest.mark.parametrize("find", [upward, circle_of_modules, circle_of_subpackages])
def test_imports_run_one_way(find):
    assert not find(IMPORTS)


PLOT_METHOD = "class Tracks:\n def plot(self):\n  from runtumble.plotting import b"


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ({"io/a": "def f(): from runtumble.cli.b import g", "cli/b": ""}, [upward]),
        ({"io/a": PLOT_METHOD, "plotting/b": ""}, []),
        ({"io/a": PLOT_METHOD.replace("Tracks", "Helper"), "plotting/b": ""}, [upward]),
        ({"io/a": PLOT_METHOD, "plotting/b": "import runtumble.io.a"}, [circle_of_modules]),
        (
            {"io/x/a": "from ..y import b", "io/y/b": "", "io/y/c": "from ..x import a"},
            [circle_of_subpackages],
        ),
    ],
)
def test_the_checks_find_what_they_should(files, expected):
    imports = imports_of({tuple(path.split("/")): ast.parse(text) for path, text in files.items()})
    checks = (upward, circle_of_modules, circle_of_subpackages)
    assert [find for find in checks if find(imports)] == expected


def test_only_jit_uses_numbas_private_names():
    users = {
        module: found
        for module, tree in MODULES.items()
        if (found := set(private_numba_names(tree)))
    }
    assert ("_jit", "formulas") in users
    assert {module: found for module, found in users.items() if module[0] != "_jit"} == {}


def test_no_file_name_is_used_twice():
    counts = Counter(module[-1] for module in MODULES if module[-1] != "__init__")
    assert ["/".join(module) for module in MODULES if counts[module[-1]] > 1] == []
