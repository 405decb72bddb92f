"""XML that lists particles and their detections: TrackMate's simple export, and ISBI 2012.

In both, t is the frame number, and tracks have no ids, so they are numbered from 0. TrackMate's
root element gives the calibration; ISBI files are in pixels, unless TrackMate wrote them.
"""

import re
from array import array
from pathlib import Path

import numpy as np

from runtumble.aliases import Ints
from runtumble.errors import InputError
from runtumble.formats.points import Points
from runtumble.formats.units import FRAME, PIXEL, stated_unit
from runtumble.formats.xml import Attributes, number, scan, whole_number
from runtumble.words import count_of

_HOP = 2.5  # times the lower quartile of steps
_FULL_FILE = "TrackMate's full XML file has every branch."


def recognises(start: str) -> bool:
    return re.search(r"<(Tracks|TrackContestISBI2012)\b", start) is not None


def read(path: Path) -> Points:
    calibration: dict[str, str] = {}
    values, starts = array("d"), array("q")
    stated_sizes, contest = array("q"), dict[str, str]()
    interval = 0.0

    def tracks(root: Attributes) -> None:
        nonlocal interval
        calibration.update(root)
        interval = number(root.get("frameInterval", ""))

    def detection(spot: Attributes) -> None:
        z = number(spot.get("z", "0"))
        values.extend((whole_number(spot["t"]), number(spot["x"]), number(spot["y"]), z))

    def particle(track: Attributes) -> None:
        starts.append(len(values) // 4)
        stated_sizes.append(whole_number(track.get("nSpots") or "0"))

    handlers = {"Tracks": tracks, "particle": particle, "detection": detection}
    scan(path, {**handlers, "TrackContestISBI2012": contest.update})
    # "pixels" is what a script leaves, whatever the image's unit. ImageJ's own word is "pixel".
    doubted = calibration.get("spaceUnits") == "pixels" or "generationDateTime" in contest
    frame, *axes = np.array(values).reshape(-1, 4).T
    points = Points(
        name=str(path),
        format="TrackMate simple XML" if calibration else "ISBI XML",
        ids=np.arange(len(starts)),
        track=np.searchsorted(starts, np.arange(len(frame)), side="right") - 1,
        axes=tuple(axes),
        length_units=(stated_unit(calibration.get("spaceUnits")) or PIXEL,) * 3,
        frame=frame,
        time=frame * interval if interval > 0 else None,
        time_unit=stated_unit(calibration.get("timeUnits")) or FRAME,
        may_branch=True,
        unit_basis="doubted" if doubted else "stated",
    )
    return _without_forks(points, np.append(starts, len(frame)).astype(int), np.array(stated_sizes))


def _without_forks(points: Points, offsets: Ints, stated_sizes: Ints) -> Points:
    """Of a track that divides or merges, TrackMate keeps one spot a frame, from either branch.

    It still counts them all. So the branches lasted as many frames as spots are missing, and those
    frames include every hop. Only the points that cannot be among them are kept.
    """
    missing = stated_sizes - np.diff(offsets)
    forked = np.flatnonzero(missing > 0)
    if not len(forked):
        return points
    keep = np.ones(len(points.track), dtype=bool)
    for track in forked:
        span = slice(offsets[track], offsets[track + 1])
        steps = np.linalg.norm([np.diff(axis[span]) for axis in points.axes], axis=0)
        hops = np.flatnonzero(steps > _HOP * np.quantile(steps, 0.25)) if len(steps) else steps
        first, last = (hops[0], hops[-1] + 1) if len(hops) else (0, len(steps))
        place = np.arange(span.stop - span.start)
        before = place < min(first, last - missing[track])
        keep[span] = before | (place > max(last, first + missing[track]))
    if not keep.any():
        raise InputError(f"{points.name} has no tracks that do not divide or merge. {_FULL_FILE}")
    return points.take(np.flatnonzero(keep)).noting(
        f"Left out {count_of(int((~keep).sum()), 'point')} where tracks divide or merge, since "
        f"this export hops between their branches. {_FULL_FILE}"
    )
