"""Reading and detection against trackpy.emsd, and how the analysis grows with its input."""

import tempfile
import time
from pathlib import Path

import trackpy
from harness import best_time, peak_memory

import runtumble as rt
from runtumble.tracks.detectors.network import learned
from runtumble.tracks.observation import observe

FRAMES = 200


def write_recording(folder: Path, points: int) -> Path:
    changes = {"camera.fps": 20, "camera.noise": 0.08, "camera.project": True}
    scenario = rt.Scenario.preset("ecoli").replace(changes, cells=points // FRAMES, seconds=9.95)
    path = folder / f"{points}.csv"
    rt.simulate_to_file(scenario, path)
    return path


def against_trackpy(path: Path) -> None:
    table = rt.read_tracks(path).to_frame().rename(columns={"track": "particle"})
    table["frame"] = (table["t"] * 20).round().astype(int)
    ours = best_time(lambda: observe(rt.read_tracks(path), learned, True))
    theirs = best_time(lambda: trackpy.emsd(table, 1, 20, 100), repeats=1, warm_up=False)
    print(f"1e6 points: read and detect {ours:.2f} s, trackpy.emsd {theirs:.2f} s")
    print(f"  {theirs / ours:.1f} times as fast (target: above 1)")


def growth(path: Path, points: int) -> None:
    for quick in (True, False):
        start = time.perf_counter()
        memory = peak_memory(
            "import runtumble as rt\n"
            f"rt.analyze(rt.read_tracks({str(path)!r}), quick={quick})"
            f".save({str(path.with_suffix(''))!r})"
        )
        seconds = time.perf_counter() - start
        print(f"{points:.0e} points, quick={quick}: {seconds:.1f} s, {memory:.0f} MB")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        recordings = {
            points: write_recording(Path(scratch), points) for points in (10**5, 10**6, 10**7)
        }
        against_trackpy(recordings[10**6])
        for points, recording in recordings.items():
            growth(recording, points)
