"""The page for checking tracks: the legend, the picked track, and the user's choices."""

from typing import Any

import numpy as np
from qtpy.QtCore import QPointF, QRectF, Qt, Signal
from qtpy.QtGui import QColor, QPainter, QPen
from qtpy.QtWidgets import QCheckBox, QLabel, QWidget

from runtumble.estimate import number
from runtumble.messages import count_of
from runtumble.plotting import style
from runtumble.viewer.overlay import Overlay, TrackDetails
from runtumble.viewer.qt.widgets import Table, button, heading, paragraph, row, say, stack
from runtumble.viewer.session import Session

_MOST_EVENTS = 1000  # rows of the table
_EVENT_COLUMNS = ("Event", "At (s)", "Lasts (s)", "Speed", "Turn")


class SpeedChart(QWidget):
    """A track's speed against time, with its tumbles shaded. It follows the movie as it plays."""

    time_clicked = Signal(float)

    def __init__(self) -> None:
        super().__init__()
        self.details: TrackDetails | None = None
        self.unit, self.frame = "", 0
        self.setFixedHeight(125)

    def paintEvent(self, _: Any) -> None:
        if not (details := self.details):
            return
        painter, box = QPainter(self), self._box()
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        top = float(np.nan_to_num(details.speed).max()) or 1.0
        xs, ys = self._x(details.t), box.bottom() - box.height() * details.speed / top
        tumbles = details.events[details.events["kind"] == "tumble"]
        for start, end in self._x(tumbles[["start", "end"]].to_numpy(float)):
            shade = QRectF(start, box.top(), max(end - start, 1), box.height())
            painter.fillRect(shade, QColor(style.TUMBLE))
        painter.setPen(QPen(QColor(style.RUN_ON_MOVIE), 1.5))
        for k in np.flatnonzero(np.isfinite(ys[1:] + ys[:-1])):
            painter.drawLine(QPointF(xs[k], ys[k]), QPointF(xs[k + 1], ys[k + 1]))
        painter.setPen(self.palette().windowText().color())
        painter.drawLine(box.bottomLeft(), box.bottomRight())
        painter.drawLine(box.bottomLeft(), box.topLeft())
        if details.frame[0] <= self.frame <= details.frame[-1]:
            now = float(np.interp(self.frame, details.frame, xs))
            painter.drawLine(QPointF(now, box.top()), QPointF(now, box.bottom()))
        left, right = Qt.AlignmentFlag.AlignLeft, Qt.AlignmentFlag.AlignRight
        below = QRectF(box.left(), box.bottom() + 2, box.width(), 18)
        beside = QRectF(0, box.top() - 6, box.left() - 4, box.height() + 12)
        painter.drawText(QRectF(box.left(), 0, box.width(), 18), left, f"Speed ({self.unit}/s)")
        painter.drawText(beside, right, number(top))
        painter.drawText(beside, right | Qt.AlignmentFlag.AlignBottom, "0")
        painter.drawText(below, left, f"{details.t[0]:.2f} s")
        painter.drawText(below, right, f"{details.t[-1]:.2f} s")
        painter.end()

    def mousePressEvent(self, event: Any) -> None:
        if details := self.details:
            self.time_clicked.emit(np.interp(event.position().x(), self._x(details.t), details.t))

    def _box(self) -> QRectF:
        return QRectF(self.rect()).adjusted(38, 20, -4, -20)

    def _x(self, times: Any) -> Any:
        assert self.details
        box = self._box()
        return np.interp(times, self.details.t[[0, -1]], [box.left(), box.right()])


class TracksPage(QWidget):
    """Shows the tracks' colours and the picked track. The panel acts on its signals."""

    stepped = Signal(int)  # to the next track, or the one before
    reject_clicked = Signal()
    frame_clicked = Signal(int)
    draw_clicked = Signal(str)  # napari's name of the tool
    clear_clicked = Signal()
    save_clicked = Signal()
    load_clicked = Signal()

    def __init__(self) -> None:
        super().__init__()
        self.legend, self.title, self.chosen = QLabel(), heading(), paragraph()
        self.legend.setTextFormat(Qt.TextFormat.RichText)
        self.legend.setWordWrap(True)
        self.whole, self.in_3d = QCheckBox("Show whole tracks"), QCheckBox("Show in 3D")
        self.chart, self.events, self.notices = SpeedChart(), Table(4), paragraph()
        self.reject = button("Reject this track", self.reject_clicked.emit)
        self.reject.setToolTip("For what is not a cell, or is tracked wrongly.")
        self.previous = button("Previous", lambda: self.stepped.emit(-1))
        self.next = button("Next", lambda: self.stepped.emit(1))
        self.rectangle = button("Draw a box", lambda: self.draw_clicked.emit("add_rectangle"))
        self.outline = button("Draw freehand", lambda: self.draw_clicked.emit("add_polygon_lasso"))
        self.clear = button("Remove", self.clear_clicked.emit)
        self._picking = row(self.previous, self.next, self.reject)
        self._drawing = row(self.rectangle, self.outline, self.clear)
        self._files = row(
            button("Save choices…", self.save_clicked.emit, "Analyse saves them too."),
            button("Load choices…", self.load_clicked.emit),
        )
        self.chart.time_clicked.connect(self._go_to)
        self.events.cellClicked.connect(self._go_to_event)
        stack(
            self,
            *(self.legend, row(self.whole, self.in_3d), self.title, self._picking),
            *(self.chart, self.events, heading("Region to keep"), self._drawing, self.chosen),
            *(self._files, self.notices),
        )

    def refresh(self, session: Session, overlay: Overlay | None, picked: int | None) -> None:
        """Show the legend, the picked track and the choices."""
        keys = [
            f'<span style="color: {category.colour}">●</span>'
            + f" {category.label} ({count_of(count, 'track')})".replace(" ", "&nbsp;")
            for category, count in (overlay.legend() if overlay else ())
        ]
        self.legend.setText(" &nbsp; ".join(keys) or "Press Track to follow the cells.")
        for part in (self.whole, self._picking, self._files):
            part.setEnabled(bool(overlay))
        self.in_3d.setVisible(bool(overlay and overlay.tracks.dims == 3))
        self._drawing.setEnabled(not self.in_3d.isChecked())
        shapes = sum(map(len, session.regions.values()))
        self.clear.setEnabled(bool(shapes))
        region = "Only what is inside the white outline is" if shapes else "The whole picture is"
        rejected = f" You rejected {count_of(len(session.rejected), 'track')}."
        kept = ""
        if session.draft:
            kept = " Your choices are kept, even if you close the window."
        elif session.has_unsaved_choices:
            kept = " Your choices cannot be kept beside the recording. Save them before you close."
        self.chosen.setText(f"{region} analysed.{rejected if session.rejected else ''}{kept}")
        self.reject.setEnabled(picked is not None)
        self.reject.setText(
            "Keep this track" if picked in session.rejected else "Reject this track"
        )
        self.chart.details = overlay.details(picked) if overlay and picked is not None else None
        self.chart.unit = overlay.tracks.length_unit if overlay else ""
        self._show_track(self.chart.details)
        self.title.setVisible(bool(overlay))

    def show_notices(self, text: str) -> None:
        """Show what the tracker said."""
        say(self.notices, text)

    def show_frame(self, frame: int) -> None:
        """Move the chart's cursor."""
        self.chart.frame = frame
        self.chart.update()

    def _show_track(self, details: TrackDetails | None) -> None:
        self.chart.setVisible(bool(details))
        self.chart.update()
        if not details:
            self.title.setText("Click a track in the picture to see its speed.")
            self.events.fill(_EVENT_COLUMNS, [])
            return
        self.title.setText(f"Track {details.name}: {details.outcome}")
        rows = [
            (
                event.kind.capitalize(),
                f"{event.start:.2f}",
                f"{'' if event.complete else 'over '}{event.end - event.start:.2f}",
                number(event.speed) if np.isfinite(event.speed) else "",
                f"{event.angle_deg:.0f}°"
                if event.kind == "tumble" and np.isfinite(event.angle_deg)
                else "",
            )
            for event in details.events.head(_MOST_EVENTS).itertuples()
        ]
        self.events.fill(_EVENT_COLUMNS, rows)

    def _go_to_event(self, index: int, _: int) -> None:
        if details := self.chart.details:
            self._go_to(details.events["start"].iloc[index])

    def _go_to(self, time: float) -> None:
        if details := self.chart.details:
            after = min(int(np.searchsorted(details.t, time)), len(details.t) - 1)
            self.frame_clicked.emit(int(details.frame[after]))
