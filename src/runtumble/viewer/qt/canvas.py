"""The plugin's layers in napari: the movie, the spots, the tracks and the region.

Layers hold a movie's pixels and frame numbers, and get their µm and s from one shared scale.
Napari's axes are in the order t, z, y, x.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from matplotlib.colors import to_rgba_array
from napari.utils.colormaps import Colormap
from qtpy.QtCore import QObject, QTimer, Signal

from runtumble.aliases import Floats, Ints
from runtumble.plotting import style
from runtumble.tracking.preview import grey_range
from runtumble.tracking.spot_preview import FrameSpots
from runtumble.viewer.overlay import CATEGORIES, REJECTED, TUMBLE, Overlay
from runtumble.viewer.session import Session

MOVIE, SPOTS, TRACKS, PICKED = "Movie", "Spots found", "Tracks", "Picked track"
CELLS, TUMBLES, REGION = "Cells", "Tumbles", "Region to keep"

_MARK = "runtumble"  # in the metadata of our layers
_TRAIL_SECONDS, _LEAST_TRAIL = 1.5, 10  # s; frames
_WHOLE = 10**7  # frames of trail, either way, that show a whole track without fading
_MOST_POINTS = 200_000  # in the layer of tracks, which napari is slow to build
_PICK_REACH, _CLICK_SLIP = 15, 4  # pixels of the screen
_COLOURS = to_rgba_array([category.colour for category in CATEGORIES])
_POINT_COLOURS = {  # the face and the border
    SPOTS: ("transparent", style.GREEN),
    CELLS: ("transparent", "white"),
    TUMBLES: (style.TUMBLE, style.TUMBLE),
}
_BY_CATEGORY = Colormap(_COLOURS, name="runtumble", interpolation="zero")


class Canvas(QObject):
    """Draws one recording of a session, and tells of what the user does there."""

    frame_changed = Signal()
    track_clicked = Signal(int)
    region_changed = Signal()

    def __init__(self, viewer: Any, parent: QObject) -> None:
        super().__init__(parent)
        self.viewer, self.layers = viewer, dict[str, Any]()
        self.overlay: Overlay | None = None
        self.picked: int | None = None
        self.whole_tracks, self.in_3d = False, False
        self._session: Session | None = None
        self._recording, self._trail, self._marker = 0, _LEAST_TRAIL, 1.0
        self._scale, self._units = np.ones(3), ["pixel"] * 3
        self._span = 0.0, 0.0  # the frames that the layer of tracks holds
        self._drawing = False
        moved, clicked = self._on_frame, self._on_mouse
        viewer.dims.events.current_step.connect(moved)
        viewer.layers.events.removed.connect(self._on_removed)
        viewer.mouse_drag_callbacks.append(clicked)

        def detach(*_: object) -> None:
            self._session = None
            viewer.dims.events.current_step.disconnect(moved)
            viewer.mouse_drag_callbacks.remove(clicked)

        self.destroyed.connect(detach)

    @property
    def frame(self) -> int:
        """The number of the frame on show."""
        dims, axes = self.viewer.dims, len(self._scale)
        return round(dims.point[-axes] / self._scale[0]) if dims.ndim >= axes else 0

    def go_to(self, frame: int) -> None:
        """Show a frame."""
        if self.viewer.dims.ndim >= len(self._scale):
            self.viewer.dims.set_point(-len(self._scale), frame * self._scale[0])

    def show(self, session: Session, recording: int) -> None:
        """Fill all layers afresh. The frame is kept if the recording is the one on show."""
        same = session is self._session and recording == self._recording
        frame, old_scale, old = self.frame, self._scale, self.overlay
        self._session, self._recording, self.picked = session, recording, None
        self.overlay = Overlay(session, recording) if session.tracks else None
        self.in_3d &= bool(session.tracks and session.tracks.dims == 3)
        fps, (width, height), unit = session.scales(recording)
        self._scale = np.array([1 / (fps or 1), *[1.0] * self.in_3d, height, width])
        self._units = ["s" if fps else "pixel", *[unit] * (len(self._scale) - 1)]
        self._trail = max(round(_TRAIL_SECONDS * (fps or 0)), _LEAST_TRAIL)
        wanted = [MOVIE, SPOTS] if session.movies else []
        wanted += [TRACKS, PICKED, CELLS, TUMBLES] if self.overlay else []
        wanted += [REGION] if wanted and not self.in_3d else []
        with self._ignoring_events():
            self.viewer.dims.ndisplay = 2
            if not same:
                self.go_to(0)  # or another movie would be read at this one's frame
            # Napari takes long to remove a layer, so those that fit are used again.
            fitting = wanted if len(old_scale) == len(self._scale) else []
            self._remove([name for name in self.layers if name not in fitting])
            for name in wanted:
                self._prepare(name, session)
            self.viewer.dims.ndisplay = len(self._scale) - 1
        if not wanted:
            return
        self.viewer.canvas.overlays.scale_bar.visible = True
        if self.overlay:
            self._marker = self._marker_size(self.overlay)
            self.redraw()
        if not same:
            first = session.movies[recording].frames.first if session.movies else 0
            frame = self.overlay.first + self._trail if self.overlay else first
        self.go_to(frame)
        # A table that is read again may have another scale, which its positions carry.
        reread = not session.movies and not (old and old.tracks is session.tracks)
        if reread or not (same and np.array_equal(old_scale[1:], self._scale[1:])):
            self.viewer.reset_view()
        self._fill_region(session)
        self._activate(TRACKS if self.overlay else MOVIE)
        self._on_frame()

    def show_spots(self, spots: FrameSpots | None) -> None:
        """Ring the spots of the frame on show, or none."""
        xy, width = (spots.xy, spots.cell_size) if spots else (np.zeros((0, 2)), None)
        self._fill_points(SPOTS, xy[:, ::-1], size=_ring(width or 5))

    def prefer_spots(self, spots: bool) -> None:
        """Show either the spots or the tracks, which would hide each other."""
        for name in (SPOTS, TRACKS, PICKED, CELLS, TUMBLES):
            if (layer := self._layer(name)) is not None:
                layer.visible = (name == SPOTS) == spots
        if (movie := self._layer(MOVIE)) is not None:  # Pale colours are lost on a bright field.
            movie.opacity = 1.0 if spots else 0.6

    def redraw(self) -> None:
        """Draw the tracks again, after a change of their colours or of how much to show."""
        if not self.overlay:
            return
        self._span = self.overlay.span_around(self.frame, _MOST_POINTS)
        points = np.sort(self.overlay.between(*self._span))
        self._fill_tracks(TRACKS, points, self.whole_tracks)
        self.pick(self.picked)

    def pick(self, track: int | None) -> None:
        """Draw one track whole and bold."""
        if self.overlay:
            self.picked = track
            own = slice(0, 0) if track is None else self.overlay.of_track(track)
            self._fill_tracks(PICKED, np.arange(own.start, own.stop), True)
            self._draw_markers()

    def draw_region(self, mode: str) -> None:
        """Let the user draw a shape with one of napari's tools."""
        if not (self._session and self.layers):
            return
        if self._layer(REGION) is None:
            self._prepare(REGION, self._session)
            self._fill_region(self._session)
        self._activate(REGION)
        self.layers[REGION].visible, self.layers[REGION].mode = True, mode

    def clear_region(self) -> None:
        """Remove every shape."""
        if (layer := self._layer(REGION)) is not None:
            layer.data = []
        self._on_region()

    @contextmanager
    def _ignoring_events(self) -> Iterator[None]:
        """Ignore the events that napari sends while we change its layers ourselves."""
        before, self._drawing = self._drawing, True
        try:
            yield
        finally:
            self._drawing = before

    def _layer(self, name: str) -> Any:
        """Return one of our layers, or None if the user has deleted it."""
        layer = self.layers.get(name)
        return layer if layer is not None and layer in self.viewer.layers else None

    def _remove(self, names: list[str]) -> None:
        """Remove these layers, and any that a panel left behind when it was closed."""
        self.layers = {name: layer for name, layer in self.layers.items() if name not in names}
        ours = [layer for layer in self.viewer.layers if _MARK in layer.metadata]
        if unused := [layer for layer in ours if layer not in self.layers.values()]:
            with self.viewer.layers.batched_update():
                for layer in unused:
                    self.viewer.layers.remove(layer)

    def _activate(self, name: str) -> None:
        if (layer := self._layer(name)) is not None:
            self.viewer.layers.selection.active = layer

    def _prepare(self, name: str, session: Session) -> None:
        """Give a layer the present scale, and make it if it is missing."""
        axes = {SPOTS: 2, REGION: 2}.get(name, len(self._scale) - (name in (CELLS, TUMBLES)))
        labels = ["t", "z", "y", "x"] if self.in_3d else ["t", "y", "x"]
        values: dict[str, Any] = {"name": name, "scale": self._scale[-axes:]}
        values["units"] = self._units[-axes:]
        if name == MOVIE:
            frames, masks = session.movies[self._recording].frames, session.settings.get("labels")
            values["name"] = frames.movie.name
            # Given the greys, napari reads no frame but the one on show.
            greys = (0, 1) if masks else grey_range(frames.frame(frames.first))
            if (layer := self._layer(name)) is None or frames != layer.data:
                values |= {"data": frames, "contrast_limits": greys}
                if layer is not None:
                    layer.contrast_limits_range = greys
        if (layer := self._layer(name)) is None:
            self.layers[name] = self._new_layer(
                name, axes, axis_labels=labels[-axes:], metadata={_MARK: True}, **values
            )
            return
        for key, value in values.items():
            setattr(layer, key, value)

    def _new_layer(self, role: str, axes: int, **values: Any) -> Any:
        viewer, on_top = self.viewer, {"blending": "translucent_no_depth"}
        if role == MOVIE:
            layer = viewer.add_image(rgb=False, multiscale=False, **values)
            viewer.layers.move(len(viewer.layers) - 1, 0)
        elif role == REGION:
            look = {"face_color": "transparent", "edge_color": "white", "opacity": 1}
            layer = viewer.add_shapes(ndim=2, **look, **on_top, **values)
            layer.events.data.connect(self._on_region)
        elif role in (TRACKS, PICKED):
            rows, width = self._rows(np.zeros(0, dtype=np.int64)), 2 if role == TRACKS else 3.5
            colours = {"colormaps_dict": {"outcome": _BY_CATEGORY}}
            layer = viewer.add_tracks(rows, tail_width=width, **colours, **on_top, **values)
        else:
            face, border = _POINT_COLOURS[role]
            look = {"face_color": face, "border_color": border, "border_width": 0.1}
            layer = viewer.add_points(ndim=axes, **look, **on_top, **values)
            layer.editable = False
        return layer

    def _marker_size(self, overlay: Overlay) -> float:
        if movies := overlay.tracks.movies:
            return _ring(movies[self._recording].settings["cell_size"])
        low, high = np.quantile(overlay.places[:, :2], [0.01, 0.99], axis=0)
        return float((high - low).max()) / 50 or 1.0

    def _fill_points(self, name: str, places: Floats, **look: Any) -> None:
        if (layer := self._layer(name)) is None or not (len(places) or len(layer.data)):
            return
        with layer.events.blocker_all():  # else each line draws again
            layer.data = places
            layer.selected_data = set()
            for key, value in look.items() if len(places) else ():
                setattr(layer, key, value)
        layer.refresh()

    def _rows(self, points: Ints) -> Floats:
        """Return napari's table of these points, and of two lone ones that span the whole time."""
        assert self.overlay
        overlay = self.overlay
        ends = [overlay.between(frame, frame)[0] for frame in (overlay.first, overlay.last)]
        ids = np.append(overlay.track[points], overlay.tracks.n_tracks + np.arange(2))
        points = np.append(points, ends)
        return np.column_stack([ids, overlay.frame[points], self._places(points)])

    def _places(self, points: Ints) -> Floats:
        assert self.overlay
        return self.overlay.places[points, : len(self._scale) - 1][:, ::-1]

    def _fill_tracks(self, name: str, points: Ints, whole: bool) -> None:
        if (layer := self._layer(name)) is None or not self.overlay:
            return
        categories = np.append(self.overlay.category[points], [0, 0])
        with self._ignoring_events():  # A new extent may move napari's slider.
            layer.color_by = "track_id"
            layer.data = self._rows(points)
            layer.features = {"outcome": (categories + 0.5) / len(CATEGORIES)}
            layer.color_by = "outcome"
        # A trail fades along its length, which one that reaches far behind the start does not.
        layer.tail_length = _WHOLE if whole else self._trail
        layer.head_length = self.overlay.last - self.overlay.first if whole else 0

    def _shown(self) -> Ints:
        """Return the points that the trails show."""
        assert self.overlay
        span = self._span if self.whole_tracks else (self.frame - self._trail, self.frame)
        return self.overlay.between(*span)

    def _draw_markers(self) -> None:
        """Ring each cell of this frame in its colour, and put a dot on each tumble on show."""
        if not (overlay := self.overlay):
            return
        now = overlay.between(self.frame, self.frame)
        self._fill_points(
            CELLS,
            self._places(now),
            border_color=_COLOURS[overlay.category[now]],
            size=self._marker * np.where(overlay.track[now] == self.picked, 2, 1),
            symbol=np.where(overlay.category[now] == REJECTED, "x", "disc"),
        )
        own = slice(0, 0) if self.picked is None else overlay.of_track(self.picked)
        shown = np.append(self._shown(), np.arange(own.start, own.stop))
        points = np.unique(shown[overlay.category[shown] == TUMBLE])
        follows = (overlay.category[points - 1] == TUMBLE) & (
            overlay.track[points - 1] == overlay.track[points]
        )
        self._fill_points(TUMBLES, self._places(points[~follows]), size=0.7 * self._marker)

    def _fill_region(self, session: Session) -> None:
        if (layer := self._layer(REGION)) is None:
            return
        if session.movies:
            extent = np.array(session.movies[self._recording].frames.shape[1:])
        else:
            extent = np.ptp(self.overlay.places[:, :2], axis=0) if self.overlay else np.ones(1)
        with self._ignoring_events():
            layer.data = []
            layer.current_edge_width = float(extent.max()) / 350 or 1.0
            if polygons := session.regions.get(self._recording):
                layer.add_polygons([each[:, ::-1] for each in polygons])

    def _on_removed(self, event: Any) -> None:
        if event.value == self.layers.get(REGION) and not self._drawing:
            QTimer.singleShot(0, self, self._on_region_removed)

    def _on_region_removed(self) -> None:
        """Drop the region with its layer, unless all layers went, as they do when napari closes."""
        if any(self._layer(name) is not None for name in self.layers):
            self._on_region()

    def _on_region(self, event: Any = None) -> None:
        action = str(getattr(event, "action", "changed"))
        if self._drawing or not self._session or action.endswith("ing"):
            return
        layer = self._layer(REGION)
        shapes = zip(layer.data, layer.shape_type, strict=True) if layer is not None else ()
        outlines = (_outline(np.asarray(corners, float), kind) for corners, kind in shapes)
        self._session.regions[self._recording] = [x[:, ::-1] for x in outlines if len(x) >= 3]
        if action == "added":  # so that the next click picks a track again
            QTimer.singleShot(0, self, self._stop_drawing)
        self.region_changed.emit()

    def _stop_drawing(self) -> None:
        if (layer := self._layer(REGION)) is not None:
            layer.selected_data, layer.mode = set(), "pan_zoom"

    def _on_frame(self, _: Any = None) -> None:
        if self._drawing or not self.layers:
            return
        low, high = self._span
        if self.overlay and not low <= self.frame <= high:
            self.redraw()
        else:
            self._draw_markers()
        self.frame_changed.emit()

    def _on_mouse(self, _: Any, event: Any) -> Iterator[None]:
        """Pick the nearest track on a click, but not on a drag or while a tool is in use."""
        active, start = self.viewer.layers.selection.active, np.array(event.pos)
        panning = active is None or active.mode == "pan_zoom"
        panning &= (tracks := self._layer(TRACKS)) is not None and tracks.visible
        yield
        while event.type == "mouse_move":
            yield
        if not (panning and self.overlay) or np.abs(event.pos - start).max() > _CLICK_SLIP:
            return
        points, axes = self._shown(), len(self._scale) - 1
        apart = self._places(points) * self._scale[1:] - np.array(event.position)[-axes:]
        if self.in_3d:  # the distance from the line of sight
            sight = np.array(event.view_direction)[-axes:]
            apart -= np.outer(apart @ sight, sight)
        distance = np.linalg.norm(apart, axis=1) * self.viewer.scene.camera.zoom
        if len(points) and distance.min() < _PICK_REACH:
            self.track_clicked.emit(int(self.overlay.track[points[distance.argmin()]]))


def _ring(cell_width: float) -> float:
    """Return the diameter of a ring that leaves its cell in view, in pixels."""
    return max(3 * cell_width, 12)


def _outline(corners: Floats, kind: str) -> Floats:
    """Return the polygon of one of napari's shapes, which is empty for a line."""
    if kind == "ellipse":  # given by the corners of its box
        turn = np.linspace(0, 2 * np.pi, 64, endpoint=False)[:, None]
        along, across = (corners[1] - corners[0]) / 2, (corners[3] - corners[0]) / 2
        return corners.mean(axis=0) + np.cos(turn) * along + np.sin(turn) * across
    return corners if kind in ("polygon", "rectangle") else corners[:0]
