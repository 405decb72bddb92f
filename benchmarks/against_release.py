"""A full analysis against that of another checkout of runtumble: its time, or its values.

    python benchmarks/against_release.py time OTHER_SRC TRACKS
    python benchmarks/against_release.py values OTHER_SRC ARGUMENT...

OTHER_SRC is the other checkout's `src` folder, and the ARGUMENTs go to `runtumble analyze`. `time`
also times one more analysis in a process that has made one already, without figures.
"""

import json
import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from harness import best_time

import runtumble as rt
from runtumble.estimate import from_json
from runtumble.quantities.registry import QUANTITIES, shown_first

OURS = str(Path(__file__).parents[1] / "src")


def analyze(source: str, *arguments: str) -> dict:
    """Run one checkout's command, and return its summary."""
    with tempfile.TemporaryDirectory() as out:
        command = [sys.executable, "-m", "runtumble", "analyze", *arguments, "--out", out]
        # An installation has bytecode. Without it, compiling the libraries would be timed too.
        environment = os.environ | {"PYTHONPATH": source, "PYTHONDONTWRITEBYTECODE": ""}
        subprocess.run(command, env=environment, check=True, capture_output=True)
        return json.loads(Path(out, "summary.json").read_text(encoding="utf-8"))


def compare_time(other: str, tracks: str) -> None:
    jobs = [partial(analyze, source, tracks) for source in (OURS, other)]
    # The first turn also compiles, and so does not count.
    turns = [[best_time(job, 1, warm_up=False) for job in jobs] for _ in range(3)]
    ours, theirs = map(min, zip(*turns[1:], strict=True))
    print(f"{ours:.1f} s against {theirs:.1f} s: {ours / theirs:.2f} of the time")
    warm = best_time(lambda: rt.analyze(rt.read_tracks(tracks)))
    print(f"One more recording: {warm:.2f} s, or {warm / theirs:.2f} of the other's command")


def compare_values(other: str, *arguments: str) -> None:
    summaries = [analyze(source, *arguments) for source in (other, OURS)]
    print("| The other → this one | Observed | Corrected |")
    for key in shown_first([key for key in QUANTITIES if summaries[1]["observed"].get(key)]):
        changes = (
            " → ".join(str(from_json(summary[kind].get(key))) for summary in summaries)
            for kind in ("observed", "corrected")
        )
        print(f"| {QUANTITIES[key].label} |", " | ".join(changes), "|")


if __name__ == "__main__":
    {"time": compare_time, "values": compare_values}[sys.argv[1]](*sys.argv[2:])
