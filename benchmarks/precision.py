"""How many tracks a given precision needs, from the spread of observed means between recordings.

Prints a table of docs/validation/movies.md. Each row rests on 400 simulated recordings of 25 cells,
so its numbers are good to about 7%. The variance of a mean falls as one over the number of tracks.
"""

import numpy as np

import runtumble as rt
from runtumble.quantities.registry import QUANTITIES
from runtumble.quantities.sample import Sample
from runtumble.tracks.detectors.choices import DETECTORS
from runtumble.tracks.observation import observe

KEYS = ("speed", "large_turn_frequency", "large_turn_angle_deg", "tumble_bias")
RECORDINGS, CELLS = 400, 25
PRECISION = 0.05  # half the width of a 95% interval, over the mean
SCENARIO = rt.Scenario.preset("ecoli").replace(
    {"swimmer.speed_cv": 0.2, "swimmer.run_time_cv": 0.3},
    cells=RECORDINGS * CELLS,
    camera={"fps": 20, "noise": 0.1, "project": True},
)


def tracks_needed(seconds: float) -> list[float]:
    tracks = rt.simulate(SCENARIO.replace(seconds=seconds)).tracks
    seen = observe(tracks, DETECTORS["learned"], projected=True)
    sample = Sample(seen.tracks, seen.events)
    recording = np.arange(seen.tracks.n_tracks) * RECORDINGS // seen.tracks.n_tracks
    needed = []
    for key in KEYS:
        sums = QUANTITIES[key].measure(sample)
        means = np.bincount(recording, sums.top) / np.bincount(recording, sums.bottom)
        needed.append(CELLS * (1.96 * means.std(ddof=1) / means.mean() / PRECISION) ** 2)
    return needed


def main() -> None:
    print(f"| Length of a track | {' | '.join(QUANTITIES[key].label for key in KEYS)} |")
    print("|---" * (len(KEYS) + 1) + "|")
    for seconds in (1, 3, 10):
        rounded = (f"{float(f'{count:.2g}'):,.0f}" for count in tracks_needed(seconds))
        print(f"| {seconds} s | {' | '.join(rounded)} |", flush=True)


if __name__ == "__main__":
    main()
