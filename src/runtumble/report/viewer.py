"""The tracks that the report's viewer holds, in the form that viewer.js reads."""

from typing import Any

import numpy as np

from runtumble.aliases import Bools, Floats
from runtumble.infer.findings import STATES, Findings
from runtumble.report.excerpt import pick, track_offsets
from runtumble.report.wording import shorten

# A point takes 30 bytes at the very most, which leaves a report well under 5 MB.
_TRACKS, _POINTS = 600, 80_000
_LONGEST = 3000  # points; a longer track is a blot, and slow to draw
_STEPS = 200  # a track's positions are kept to this fraction of its mean step


def viewer_data(findings: Findings) -> dict[str, Any]:
    frames = findings.frames
    offsets = track_offsets(frames)
    sizes = np.diff(offsets)
    chosen, shown = pick(np.minimum(sizes, _LONGEST), _TRACKS, _POINTS)
    firsts = frames.iloc[offsets[chosen]]
    names = [shorten(track, 30) for track in firsts["track"]]
    if "file" in frames:
        names = [f"{n} in {shorten(f, 40)}" for n, f in zip(names, firsts["file"], strict=True)]

    frame, t, probability = (frames[c].to_numpy() for c in ("frame", "t", "tumble_probability"))
    axes = [frames[axis].to_numpy() for axis in "xyz" if axis in frames]
    states = frames["state"].cat
    code = np.array([STATES.index(state) for state in states.categories], dtype=np.int8)
    state = code[states.codes.to_numpy()]
    padded = (frames["state"] == "padding").to_numpy()
    # A stage jump was subtracted, so its points are analysed, and need a mark of their own.
    jumped = (frames["fault"] == "stage_jump").to_numpy() if "fault" in frames else state < 0
    tracks = []
    for name, start, size, n in zip(names, offsets[chosen], sizes[chosen], shown, strict=True):
        span = slice(start, start + n)
        path = _without_padding(np.array([axis[span] for axis in axes]), padded[span])
        grain = float(np.abs(np.diff(path)).sum()) / (n * len(axes) * _STEPS) or 1.0
        tracks.append(
            {
                "name": name,
                "points": int(size),
                "start": float(t[start]),
                "origin": path[:, 0].tolist(),
                "grain": grain,
                # Differences take fewer digits than positions.
                "moves": np.diff(np.rint((path - path[:, :1]) / grain).astype(np.int64)).tolist(),
                "frames": np.diff(frame[span]).tolist(),
                "states": "".join(np.base_repr(code, 36) for code in state[span].tolist()),
                "jumps": np.flatnonzero(jumped[span]).tolist(),
                "percent": np.rint(100 * np.nan_to_num(probability[span])).astype(int).tolist(),
            }
        )
    fps = findings.summary["input"]["fps"]
    return {"unit": findings.unit, "fps": fps, "states": STATES, "tracks": tracks}


def _without_padding(path: Floats, padded: Bools) -> Floats:
    """A filler is drawn where the cell was last seen, or it would dwarf the track."""
    seen = np.flatnonzero(~padded)
    if not len(seen):
        return path
    return path[:, seen[np.maximum(np.cumsum(~padded) - 1, 0)]]
