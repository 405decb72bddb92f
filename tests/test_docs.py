"""The manual's examples run, its pictures can be drawn again, and its links lead somewhere."""

import re
import runpy
from pathlib import Path

import pandas as pd
import pytest
import typer
from matplotlib import pyplot

from runtumble.cli.commands import app

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]
TOOL = runpy.run_path(str(ROOT / "tools" / "walkthroughs.py"))
EXAMPLE, WALKTHROUGHS = TOOL["EXAMPLE"], TOOL["WALKTHROUGHS"]
QUICKER = {"analyze": ["--quick"], "experiment": ["--quick", "--workers", "1"]}


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def text_of(page):
    return page.read_text(encoding="utf-8")


def prose_of(page):
    return re.sub(r"^```.*?^```", "", text_of(page), flags=re.M | re.S)


def anchors_of(page):
    titles = re.findall(r"^#+ (.*)", prose_of(page), re.M)
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


@pytest.fixture
def command(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pyplot.switch_backend("agg")

    def run(arguments):
        # A calibration is slow, and has its own tests.
        outcome = cli(*arguments, *QUICKER.get(arguments[0], []))
        assert outcome.code == 0, f"{arguments}: {outcome.stderr}"
        return outcome.stdout

    yield run
    pyplot.close("all")


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if EXAMPLE.search(text_of(page)) and page.name not in WALKTHROUGHS],
    ids=name_of,
)
def test_examples_run(page, command):
    TOOL["follow"](page, command)


@pytest.mark.parametrize("name", WALKTHROUGHS)
def test_a_walkthrough_draws_its_pictures(name, command):
    sizes = [len(data) for data in TOOL["pictures"](DOCS / "start" / name, command).values()]
    assert len(sizes) >= 4
    assert all(3_000 < size < 60_000 for size in sizes), sizes
    if name == "biologist.md":  # Its simulated mutant runs for twice as long, at the same speed.
        ratios = pd.read_csv("results/differences.csv").set_index("quantity")["ratio"]
        assert ratios[["speed", "run_time"]].tolist() == pytest.approx([1, 2], rel=0.2)


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", prose_of(page)):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors_of(target), f"{path}#{anchor}"


def test_the_readme_lists_every_page():
    listed = re.findall(r"^\| \[.*?\]\((docs/.*?)\)", text_of(ROOT / "README.md"), re.M)
    assert sorted([*listed, "docs/index.md"]) == sorted(map(name_of, DOCS.rglob("*.md")))


def test_the_page_of_commands_lists_every_command():
    listed = re.findall(r"^\| `(\w+)` \|", text_of(DOCS / "reference" / "commands.md"), re.M)
    assert listed == list(typer.main.get_command(app).commands)


def test_the_developers_page_names_only_files_that_exist():
    named = re.findall(r"`([\w./-]+(?:\.py|/))[` ]", prose_of(DOCS / "developing.md"))
    folders = (ROOT, ROOT / "src" / "runtumble")
    assert len(named) > 20
    assert [name for name in named if not any((f / name).exists() for f in folders)] == []
