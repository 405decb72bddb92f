"""TrackMate's own file: all spots, the links of each track, and which tracks pass its filters."""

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


def recognises(start: str) -> bool:
    return re.search(r"<TrackMate\b", start) is not None


class _Model:
    """The few attributes that matter, gathered in packed arrays as the file streams by."""

    def __init__(self) -> None:
        self.spots = array("d")  # id, frame, t, x, y, z
        self.edges = array("q")  # track, source, target
        self.kept: list[int] | None = None
        self.units: Attributes = {}
        self.frame = self.track = 0
        self.voxel: tuple[float, float] | None = None

    def on_model(self, model: Attributes) -> None:
        self.units = model

    def on_frame(self, group: Attributes) -> None:
        self.frame = whole_number(group["frame"])

    def on_spot(self, spot: Attributes) -> None:
        t, z = number(spot.get("POSITION_T", "")), number(spot.get("POSITION_Z", "0"))
        x, y = number(spot["POSITION_X"]), number(spot["POSITION_Y"])
        self.spots.extend((whole_number(spot["ID"]), self.frame, t, x, y, z))

    def on_track(self, track: Attributes) -> None:
        self.track = whole_number(track["TRACK_ID"])

    def on_edge(self, edge: Attributes) -> None:
        source, target = whole_number(edge["SPOT_SOURCE_ID"]), whole_number(edge["SPOT_TARGET_ID"])
        self.edges.extend((self.track, source, target))

    def on_filter(self, _: Attributes) -> None:
        self.kept = []

    def on_kept(self, track: Attributes) -> None:
        if self.kept is not None:
            self.kept.append(whole_number(track["TRACK_ID"]))

    def on_image(self, image: Attributes) -> None:
        width, depth = (number(image.get(key, "")) for key in ("pixelwidth", "voxeldepth"))
        if width > 1e-12:
            self.voxel = (width, depth if depth > 1e-12 else 1.0)


def read(path: Path) -> Points:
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
    scan(path, handlers)
    spot_id, frame, time, *axes = np.frombuffer(model.spots).reshape(-1, 6).T
    edges = np.frombuffer(model.edges, dtype=np.int64).reshape(-1, 3)
    every_id = np.unique(edges[:, 0])
    if model.kept is not None:
        edges = edges[np.isin(edges[:, 0], model.kept)]
    ids, edge_track = np.unique(edges[:, 0], return_inverse=True)
    if len(every_id) and not len(ids):
        raise InputError(f"{path} has no tracks that pass TrackMate's filters. Loosen them there.")
    rows = spot_id.astype(np.int64)
    links = _places(edges[:, 1:], rows, path)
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


def _places(wanted: Ints, spot_ids: Ints, path: Path) -> Ints:
    """Where each wanted id is among the spots."""
    known, first = np.unique(spot_ids, return_index=True)
    if len(known) < len(spot_ids):
        raise InputError(f"{path}: two spots have the same ID. Save the file again in TrackMate.")
    if len(absent := np.setdiff1d(wanted, known)):
        raise InputError(
            f"{path}: a track links to spot {absent[0]}, which is not in the file. "
            "Save it again in TrackMate."
        )
    return first[np.searchsorted(known, wanted)]
