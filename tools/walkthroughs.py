"""Follow the manual's two walk-throughs as they are written, and redraw docs/pictures/.

Arguments: [page ...], such as modeller.md. tests/test_docs.py follows every page with `follow`.
"""

import contextlib
import io
import re
import shlex
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import matplotlib
from PIL import Image, ImageDraw

import runtumble as rt
from runtumble.plotting import style

DOCS = Path(__file__).resolve().parents[1] / "docs"
WALKTHROUGHS = ("biologist.md", "modeller.md")
EXAMPLE = re.compile(r"^```(python|console)\n(.*?)^```", re.M | re.S)
PICTURE = re.compile(r"\]\(\.\./pictures/(.+?)\)")
LOOK = {"figure.figsize": (5, 3.6), "figure.constrained_layout.use": True, "savefig.dpi": 110}

Command = Callable[[list[str]], str]


def follow(page: Path, command: Command) -> None:
    """Run a page's examples in the current folder. `command` gives what runtumble printed."""
    names: dict[str, object] = {}
    for language, block in EXAMPLE.findall(page.read_text(encoding="utf-8")):
        if language == "python":
            exec(compile(block, page.name, "exec"), names)
            continue
        for line in re.findall(r"^\$ runtumble (.*)", block, re.M):
            arguments, _, target = line.partition(" > ")
            printed = command(shlex.split(arguments))
            if target:
                Path(target).write_text(printed, encoding="utf-8")


def pictures(page: Path, command: Command) -> dict[str, bytes]:
    """Follow a walk-through, and give each picture that it shows."""
    with matplotlib.rc_context(LOOK):
        follow(page, command)
        if page.name == "biologist.md":  # The other's examples save their own.
            _draw_two_strains()
    shown = PICTURE.findall(page.read_text(encoding="utf-8"))
    return {name: _shrunk(Path(name)) for name in shown}


def _draw_two_strains() -> None:
    practice, results = rt.load("first-look"), Path("results")
    for name, plot in (("movie", "movie"), ("tumbles", "tracks")):
        figure, (ax,) = style.new_figure(panel=(4.6, 3.8))
        practice.plot(plot, ax)
        ax.set_title("", loc="left")  # The legend needs its room.
        figure.suptitle("A simulated movie", fontsize=9)
        figure.savefig(f"{name}.png")
    for name in ("ratios", "superplot_large_turn_frequency"):
        with Image.open(results / "figures" / f"{name}.png") as image:
            small = image.resize((image.width * 2 // 5, image.height * 2 // 5))
        ImageDraw.Draw(small).text(
            (small.width - 4, small.height - 4), "simulated", style.GREY, anchor="rd", font_size=13
        )
        small.save(f"{name}.png")


def _shrunk(path: Path) -> bytes:
    buffer = io.BytesIO()
    with Image.open(path) as image:
        few = image.convert("RGB").quantize(
            64, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE
        )
    few.save(buffer, "png", optimize=True)
    return buffer.getvalue()


def _runtumble(arguments: list[str]) -> str:
    program = Path(sys.executable).with_name("runtumble")
    printed = subprocess.check_output([program, *arguments], encoding="utf-8")
    print(printed)
    return printed


def main(pages: list[str]) -> None:
    matplotlib.use("agg")
    for page in pages or WALKTHROUGHS:
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            for name, data in pictures(DOCS / "start" / page, _runtumble).items():
                (DOCS / "pictures" / name).write_bytes(data)


if __name__ == "__main__":
    main(sys.argv[1:])
