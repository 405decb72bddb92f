"""Tracking against trackpy, with decoding; and time and memory against a movie's length.

    python benchmarks/tracking.py [speed|measured|agreement|scaling [FORMAT...]]

runtumble uses every core unless NUMBA_NUM_THREADS says otherwise. trackpy runs on one, and is timed
twice: with its frames decoded on that core, and by runtumble's threads. `measured` and
`agreement` need RUNTUMBLE_DATA.
"""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"
sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

import numba
import numpy as np
import pandas as pd
import tifffile
import trackpy
from harness import best_time
from movie_files import circling
from movie_formats import FPS, WRITERS, Take
from movies import simulated_movie, write_video
from scipy.spatial import KDTree

import runtumble as rt
from runtumble.io.movies.movie import Choice, Picture
from runtumble.io.movies.open_movie import open_movie

FRAMES, SHAPE, CELLS = 100, (1080, 1440), 1000
LENGTHS = 300, 3000  # frames of 256 × 256 pixels, with four cells
# The first run loads the libraries and the compiled code. VmHWM is Linux's peak of memory.
PROBE = """
import time, runtumble as rt
from runtumble.tracking.track_movie import TrackingOptions, opened_movie
import numpy as np
frame, y, x = np.mgrid[:30, :48, :128]
rt.track((200 * np.exp(-((x - 20 - 3 * frame) ** 2 + (y - 24) ** 2) / 8)).astype("u1"), fps=10)
opened_movie({path!r}, TrackingOptions())
start = time.process_time()
tracks = rt.track({path!r}, **{options})
peak = int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0]) / 1024
print(time.process_time() - start, peak, tracks.frame.max())
"""


def frames_of(path: Path) -> Iterator[Picture]:
    return (frame.pixels for frame in open_movie(path, path.name, Choice()).frames())


def background_of(path: Path) -> Picture:
    return np.median(list(islice(frames_of(path), 0, None, 4)), axis=0).astype("i2")


def by_trackpy(path: Path, background: Picture, diameter: int, mass: float) -> pd.DataFrame:
    """It is handed its background and its settings, which runtumble has to find."""
    spots = [
        trackpy.locate(np.clip(background - frame, 0, 255).astype("u1"), diameter, mass).assign(
            frame=number
        )
        for number, frame in enumerate(frames_of(path))
    ]
    return trackpy.link(pd.concat(spots, ignore_index=True), diameter - 2, memory=2)


def cpu_time(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def race(name: str, path: Path, diameter: int, mass: float) -> None:
    """runtumble runs before and after trackpy, so that a slow spell hits both."""
    background, first = background_of(path), next(frames_of(path))
    trackpy.link(trackpy.locate(first, diameter, invert=True)[:9].assign(frame=0), 3)  # compiles
    ours = partial(rt.track, path, fps=30)
    before = best_time(ours, 3)
    theirs = partial(by_trackpy, path, background, diameter, mass)
    helped, cores = best_time(theirs, 1, False), numba.get_num_threads()
    numba.set_num_threads(1)
    peer = best_time(theirs, 1, False)
    numba.set_num_threads(cores)
    own = (before + best_time(ours, 3, False)) / 2
    decoding = cpu_time(lambda: sum(1 for _ in frames_of(path))) / cpu_time(ours)
    print(
        f"{name}: {FRAMES / own:.0f} frames/s on {cores} cores, {peer / own:.1f} times trackpy's "
        f"{FRAMES / peer:.1f}, or {helped / own:.1f} times if its frames are decoded on threads. "
        f"Decoding takes {decoding:.0%} of the CPU time."
    )


def speed(folder: Path) -> None:
    frames = simulated_movie(CELLS, FRAMES, 30, shape=SHAPE, debris=100).frames
    tifffile.imwrite(folder / "a.tif", frames)
    write_video(folder / "a.mp4", frames, 30, crf="23", preset="veryfast")
    for name in ("a.tif", "a.mp4"):
        race(f"Simulated, 1.56 megapixels, {name[2:]}", folder / name, 7, 60)


def measured_movie() -> Path:
    return Path(os.environ["RUNTUMBLE_DATA"], "movies", "suspension.mp4")


def measured(_: Path) -> None:
    race("Measured, 0.75 megapixels, mp4", measured_movie(), 11, 200)


def agreement(_: Path) -> None:
    """Compare the points and the speed with trackpy's, on the measured movie. Nothing is timed."""
    path = measured_movie()
    peer = trackpy.filter_stubs(by_trackpy(path, background_of(path), 11, 200), 15)
    peer = peer.reset_index(drop=True)[["particle", "frame", "x", "y"]]
    ours = rt.track(path, pixel_size=0.4545)
    theirs = rt.read_tracks(peer, fps=ours.fps, pixel_size=0.4545)
    places = [np.column_stack([t.positions, 100 * t.frame]) for t in (ours, theirs)]
    shared = np.mean(KDTree(places[0]).query(places[1])[0] < 2)
    speeds = [rt.analyze(t, geometry="planar", quick=True).observed.speed for t in (ours, theirs)]
    print(
        f"Found {shared:.1%} of trackpy's {len(peer):,} points. Speeds: {speeds[0]}, {speeds[1]}."
    )


def scaling(folder: Path, *kinds: str) -> None:
    """Track ten times the frames of each format, in a new interpreter for each movie."""
    # The cells circle once in these frames, which then follow on from each other.
    cycle = circling(np.zeros(32), contrast=0, side=256)
    cycle[:, :64, :64] = circling(np.arange(32) * np.pi / 64)
    print("| Format | MB more memory | as a share of the extra pixels | Times the CPU time |")
    print("|---|---|---|---|")
    for kind in kinds or WRITERS:
        costs = []
        for length in LENGTHS:
            numbers = np.arange(length)
            take = Take(cycle[numbers % len(cycle)], numbers, numbers / FPS)
            with tempfile.TemporaryDirectory(dir=folder) as place:
                path, options = WRITERS[kind](Path(place), take, np.random.default_rng(0))
                code = PROBE.format(path=str(path), options=options)
                output = subprocess.check_output([sys.executable, "-c", code])
            *cost, last = map(float, output.split())
            assert last == length - 1, f"{kind} ended at frame {last:g}"
            costs.append(cost)
        (short_time, short_memory), (long_time, long_memory) = costs
        more = long_memory - short_memory
        share = more * 2**20 / (np.ptp(LENGTHS) * cycle[0].nbytes)
        print(f"| {kind} | {more:.0f} | {share:.0%} | {long_time / short_time:.1f} |", flush=True)


if __name__ == "__main__":
    trackpy.quiet()
    parts = {"speed": speed, "measured": measured, "agreement": agreement, "scaling": scaling}
    kinds = [word for word in sys.argv[1:] if word in WRITERS]
    with tempfile.TemporaryDirectory() as scratch:
        for part in [word for word in sys.argv[1:] if word not in kinds] or ["speed", "scaling"]:
            parts[part](Path(scratch), *(kinds if part == "scaling" else ()))
