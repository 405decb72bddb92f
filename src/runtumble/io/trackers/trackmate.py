"""Reading TrackMate's table of spots, its own XML file, and its simple and ISBI 2012 exports.

From version 7 the table of spots has three more header rows, the last with units. Earlier versions
state no units. XML is streamed without building a tree, expanding entities or opening other files.
"""

import io
import re
from array import array
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from xml.parsers import expat

import numpy as np

from runtumble.aliases import Ints
from runtumble.errors import InputError
from runtumble.io import limits
from runtumble.io.inputs import marked_encoding, opened, read_start
from runtumble.io.points import Points
from runtumble.io.tables.columns import Column
from runtumble.io.tables.values import numbers
from runtumble.io.trackers.dialect import Dialect
from runtumble.io.units import FRAME, PIXEL, stated_unit
from runtumble.messages import count_of

_HOP_RATIO = 2.5  # times the lower quartile of steps
_FULL_FILE_ADVICE = "TrackMate's full XML file has every branch."

_Attributes = Mapping[str, str]


def is_trackmate_xml(start: str) -> bool:
    """Return whether a file that starts with this text is TrackMate's own XML file."""
    return re.search(r"<TrackMate\b", start) is not None


def read_trackmate_xml(path: Path) -> Points:
    """Read TrackMate's own file: all spots, each track's links, and which tracks pass filters."""
    model = _Model()
    handlers = {
        "Model": model.on_model,
        "SpotsInFrame": model.on_frame,
        "Spot": model.on_spot,
        "Track": model.on_track,
        "Edge": model.on_edge,
        "FilteredTracks": model.on_filter,
        "TrackID": model.on_kept,
        "ImageData": model.on_image,
    }
    _scan_xml(path, handlers)
    spot_id, frame, time, *axes = np.frombuffer(model.spots).reshape(-1, 6).T
    edges = np.frombuffer(model.edges, dtype=np.int64).reshape(-1, 3)
    every_id = np.unique(edges[:, 0])
    if model.kept is not None:
        edges = edges[np.isin(edges[:, 0], model.kept)]
    ids, edge_track = np.unique(edges[:, 0], return_inverse=True)
    if len(every_id) and not len(ids):
        raise InputError(f"{path} has no tracks that pass TrackMate's filters. Loosen them there.")
    rows = spot_id.astype(np.int64)
    links = _spot_indices(edges[:, 1:], rows, path)
    track = np.full(len(rows), -1)
    track[links] = edge_track[:, None]
    unit = stated_unit(model.units.get("spatialunits")) or PIXEL
    # Spots are always in the image's unit, but a script that runs TrackMate leaves it as "pixels".
    scripted = unit == PIXEL and model.voxel is not None and model.voxel[0] != 1
    points = Points(
        name=str(path),
        format="TrackMate XML",
        ids=ids,
        track=track,
        axes=tuple(axes),
        length_units=("µm" if scripted else unit,) * 3,
        frame=frame,
        time=time,
        time_unit=stated_unit(model.units.get("timeunits")) or FRAME,
        rows=rows,
        may_branch=True,
        links=links,
        voxel=model.voxel,
        unit_basis="guessed" if scripted else "stated",
    )
    if hidden := len(every_id) - len(ids):
        return points.noting(f"Left out {count_of(hidden, 'track')} that TrackMate filtered out.")
    return points


def is_particles_xml(start: str) -> bool:
    """Return whether a file that starts with this text is TrackMate's simple export or ISBI XML."""
    return re.search(r"<(Tracks|TrackContestISBI2012)\b", start) is not None


def read_particles_xml(path: Path) -> Points:
    """Read XML that lists particles and their detections: TrackMate's simple export, or ISBI 2012.

    In both, t is the frame number, and tracks have no ids, so they are numbered from 0. TrackMate's
    root element gives the calibration; ISBI files are in pixels, unless TrackMate wrote them.
    """
    calibration: dict[str, str] = {}
    values, starts = array("d"), array("q")
    stated_sizes, contest = array("q"), dict[str, str]()
    interval = 0.0

    def tracks(root: _Attributes) -> None:
        nonlocal interval
        calibration.update(root)
        interval = _number(root.get("frameInterval", ""))

    def detection(spot: _Attributes) -> None:
        z = _number(spot.get("z", "0"))
        values.extend((_whole_number(spot["t"]), _number(spot["x"]), _number(spot["y"]), z))

    def particle(track: _Attributes) -> None:
        starts.append(len(values) // 4)
        stated_sizes.append(_whole_number(track.get("nSpots") or "0"))

    handlers = {"Tracks": tracks, "particle": particle, "detection": detection}
    _scan_xml(path, {**handlers, "TrackContestISBI2012": contest.update})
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


def _with_assumed_unit(points: Points, columns: Mapping[str, Column]) -> Points:
    """Settle the table's length unit. An image with no time calibration seldom has a pixel size."""
    time, frame = points.time, points.frame
    timed = time is not None and not (frame is not None and np.array_equal(time, frame, True))
    if columns["x"].heading.unit or "unit" in columns:
        # A script leaves the units as pixels and frames, even where the image has others.
        scripted = timed and (points.length_units[0], points.time_unit) == (PIXEL, FRAME)
        return replace(points, unit_basis="doubted") if scripted else points
    if timed:
        return replace(points, unit_basis="guessed")
    return replace(points, length_units=(PIXEL,) * len(points.axes))


def _without_hidden_tracks(points: Points, columns: Mapping[str, Column]) -> Points:
    """Empty the rows of tracks that failed the filters, which a script's export may include."""
    if "visible" not in columns:
        return points
    hidden = numbers(columns["visible"]) == 0
    tracks = np.unique(points.track[hidden & (points.track >= 0)])
    if not len(tracks):
        return points
    if hidden.all():
        raise InputError(
            f"{points.name} has no tracks that pass TrackMate's filters. Loosen them there."
        )
    # With no track, time or position, a row counts as empty.
    dropped = hidden & (points.track >= 0)
    shown = replace(
        points,
        track=np.where(dropped, -1, points.track),
        axes=tuple(np.where(dropped, np.nan, axis) for axis in points.axes),
        frame=None if points.frame is None else np.where(dropped, np.nan, points.frame),
        time=None if points.time is None else np.where(dropped, np.nan, points.time),
    )
    return shown.noting(f"Left out {count_of(len(tracks), 'track')} that TrackMate filtered out.")


def _adjusted(points: Points, columns: Mapping[str, Column]) -> Points:
    return _without_hidden_tracks(_with_assumed_unit(points, columns), columns)


SPOTS_TABLE = Dialect(
    "TrackMate table",
    signatures=[
        {"positionx", "positiony", "positiont"},
        {"positionx", "positiony", "frame", "trackid"},
        {"spotid", "trackid", "x", "y", "frame"},
    ],
    names={
        "track": ["trackid", "track", "trackname"],
        "spot": ["id", "spotid"],
        "visible": ["trackvisible", "trackvisibility"],
    },
    may_branch=True,
    adjust=_adjusted,
)


class _Model:
    """The few attributes that matter, gathered in packed arrays as the file streams by."""

    def __init__(self) -> None:
        self.spots = array("d")  # id, frame, t, x, y, z
        self.edges = array("q")  # track, source, target
        self.kept: list[int] | None = None
        self.units: _Attributes = {}
        self.frame = self.track = 0
        self.voxel: tuple[float, float] | None = None

    def on_model(self, model: _Attributes) -> None:
        self.units = model

    def on_frame(self, group: _Attributes) -> None:
        self.frame = _whole_number(group["frame"])

    def on_spot(self, spot: _Attributes) -> None:
        t, z = _number(spot.get("POSITION_T", "")), _number(spot.get("POSITION_Z", "0"))
        x, y = _number(spot["POSITION_X"]), _number(spot["POSITION_Y"])
        self.spots.extend((_whole_number(spot["ID"]), self.frame, t, x, y, z))

    def on_track(self, track: _Attributes) -> None:
        self.track = _whole_number(track["TRACK_ID"])

    def on_edge(self, edge: _Attributes) -> None:
        source, target = edge["SPOT_SOURCE_ID"], edge["SPOT_TARGET_ID"]
        self.edges.extend((self.track, _whole_number(source), _whole_number(target)))

    def on_filter(self, _: _Attributes) -> None:
        self.kept = []

    def on_kept(self, track: _Attributes) -> None:
        if self.kept is not None:
            self.kept.append(_whole_number(track["TRACK_ID"]))

    def on_image(self, image: _Attributes) -> None:
        width, depth = (_number(image.get(key, "")) for key in ("pixelwidth", "voxeldepth"))
        if width > 1e-12:
            self.voxel = (width, depth if depth > 1e-12 else 1.0)


def _spot_indices(wanted: Ints, spot_ids: Ints, path: Path) -> Ints:
    """Return the index of each wanted id among the spots."""
    known, first = np.unique(spot_ids, return_index=True)
    if len(known) < len(spot_ids):
        raise InputError(f"{path}: two spots have the same ID. Save the file again in TrackMate.")
    if len(absent := np.setdiff1d(wanted, known)):
        raise InputError(
            f"{path}: a track links to spot {absent[0]}, which is not in the file. "
            "Save it again in TrackMate."
        )
    return first[np.searchsorted(known, wanted)]


def _without_forks(points: Points, offsets: Ints, stated_sizes: Ints) -> Points:
    """Drop the points at which a simple export may hop between the branches of a track.

    Of a track that divides or merges, TrackMate keeps one spot a frame, from either branch, but it
    still counts them all. So the branches lasted as many frames as spots are missing, and those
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
        hops = (
            np.flatnonzero(steps > _HOP_RATIO * np.quantile(steps, 0.25)) if len(steps) else steps
        )
        first, last = (hops[0], hops[-1] + 1) if len(hops) else (0, len(steps))
        place = np.arange(span.stop - span.start)
        before = place < min(first, last - missing[track])
        keep[span] = before | (place > max(last, first + missing[track]))
    if not keep.any():
        raise InputError(
            f"{points.name} has no tracks that do not divide or merge. {_FULL_FILE_ADVICE}"
        )
    return points.take(np.flatnonzero(keep)).noting(
        f"Left out {count_of(int((~keep).sum()), 'point')} where tracks divide or merge, since "
        f"this export hops between their branches. {_FULL_FILE_ADVICE}"
    )


def _scan_xml(path: Path, handlers: Mapping[str, Callable[[_Attributes], None]]) -> None:
    """Pass the attributes of each element to the handler for its tag, if there is one.

    A handler raises KeyError for an attribute that it lacks, and ValueError for a bad value.
    """
    parser = expat.ParserCreate()
    depth = 0

    def error(problem: str) -> InputError:
        return InputError(f"{path}, line {parser.CurrentLineNumber:,}: {problem}")

    def start(tag: str, attributes: _Attributes) -> None:
        nonlocal depth
        depth += 1
        if depth > limits.NESTING:
            raise error(f"nested deeper than the limit of {limits.NESTING}. Check the file.")
        if tag in handlers:
            try:
                handlers[tag](attributes)
            except KeyError as missing:
                raise error(f"<{tag}> has no {missing}. Export the file again.") from None
            except (ValueError, OverflowError) as bad:
                raise error(f"<{tag}> has a bad value ({bad}). Export the file again.") from None

    def end(tag: str) -> None:
        nonlocal depth
        depth -= 1

    def doctype(name: str, system_id: str | None, public_id: str | None, inline: bool) -> None:
        if system_id or inline:
            raise error("a DOCTYPE can declare entities, which are never expanded. Remove it.")

    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.StartDoctypeDeclHandler = doctype
    # Editors change the encoding and leave its declaration. Only numbers and units are needed,
    # and those survive a wrong code page.
    encoding = marked_encoding(read_start(path)) or "utf-8"
    with opened(path) as file:
        text = io.TextIOWrapper(file, encoding, errors="replace")
        try:
            parser.Parse(text.read(4096).lstrip())
            while chunk := text.read(2**20):
                parser.Parse(chunk)
            parser.Parse("", True)
        except expat.ExpatError as broken:
            raise error(
                f"the XML is damaged or cut short ({expat.ErrorString(broken.code)}). "
                "Export the file again."
            ) from None


def _number(text: str) -> float:
    """Parse an attribute as a number, which is NaN if it is empty."""
    value = float(text or "nan")
    if abs(value) > limits.MAGNITUDE:
        raise ValueError(f"{text} is out of range")
    return value


def _whole_number(text: str) -> int:
    """Parse an attribute as an integer, which may be written as 7.0."""
    value = _number(text)
    if not value.is_integer():
        raise ValueError(f"{text!r} is not a whole number")
    return int(value)
