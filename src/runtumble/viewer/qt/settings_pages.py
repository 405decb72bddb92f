"""The two pages of settings: the recording and its analysis, and how to find its cells."""

import re
from collections.abc import Callable
from typing import Any

from qtpy.QtCore import QEvent, QObject, Qt, Signal
from qtpy.QtWidgets import QCheckBox, QComboBox, QDoubleSpinBox, QFormLayout, QLineEdit, QWidget

from runtumble.analysis.options import AnalysisOptions, window_of
from runtumble.errors import InputError
from runtumble.io.units import PIXEL
from runtumble.messages import count_of
from runtumble.tracking.scales import RANGES, TrackingOptions
from runtumble.tracking.spot_preview import FrameSpots
from runtumble.viewer.qt.widgets import heading, paragraph, row, say, stack
from runtumble.viewer.session import Session

# Each setting's label and unit, and what it means.
_FIELDS = {
    "fps": ("Frame rate", "frames/s", "The camera's. A video's own may be only a playback speed."),
    "pixel_size": ("Pixel size", "µm", "The size of one pixel in the sample."),
    "z_step": ("Z step", "µm", "The distance between slices, if the table's z counts slices."),
    "columns": ("Columns", "", "Which column is which, such as track=Cell,frame=Slice,x=X,y=Y."),
    "series": ("Series", "", "Which recording or stage position of the file."),
    "channel": ("Channel", "", "Which channel shows the cells."),
    "plane": ("Z plane", "", "Which plane of the stack to track."),
    "labels": ("Segmentation labels", "", "The images are masks, as from Omnipose or Cellpose."),
    "geometry": ("Cells swim", "", "This changes the corrected values, so do say which."),
    "gradient": (
        "Attractant rises",
        "",
        "Choose a direction in the picture, to measure chemotaxis.",
    ),
    "window": ("Part to analyse", "", "Ranges in s and µm, such as t=10:60 or z=20:80."),
    "every": ("Time course, every", "s", "Also give the values in stretches of this length."),
    "remove_drift": ("Subtract a flow", "", "This takes away part of any chemotaxis too."),
    "quick": ("Skip the correction", "", "Faster, but gives only observed values, with no grades."),
    "cells": ("Cells look", "", "Whether cells are darker or brighter than the background."),
    "cell_size": ("Cell width", "pixels", "Raise it if one cell gets several rings."),
    "threshold": (
        "Threshold",
        "× noise",
        "Lower it to find fainter cells; raise it to drop specks.",
    ),
    "max_step": ("Longest step", "pixels", "The farthest that a cell moves between two frames."),
}
_MENUS = {
    "geometry": {None: "Please choose", "bulk": "Freely, in 3D", "planar": "In a plane"},
    "gradient": {
        None: "No gradient",
        "x": "To the right (x)",
        "-x": "To the left (−x)",
        "y": "Downwards (y)",
        "-y": "Upwards (−y)",
        "z": "Along z",
        "-z": "Against z",
    },
    "cells": {None: "Automatic", "dark": "Dark", "bright": "Bright"},
}
_COUNTS = {"series": "series", "channel": "channels", "plane": "planes"}
_OTHER_WORDS = {
    "--geometry planar": "“Cells swim: In a plane”",
    "--geometry bulk": "“Cells swim: Freely, in 3D”",
    "`track --video`": "playing the movie",
    "Leave out --quick": "Untick --quick",
    "Give --labels": "Tick --labels",
    "Leave out --labels": "Untick --labels",
    "--out": "folder under “Results”",
    ", or add --force to replace it": "",
}


def in_panel_words(message: str) -> str:
    """Return a message of the library with the command's flags named as the panel names them."""
    for flag, words in _OTHER_WORDS.items():
        message = message.replace(flag, words)

    def label(flag: re.Match[str]) -> str:
        field = _FIELDS.get(flag[1].replace("-", "_"))
        return f"“{field[0]}”" if field else flag[0]

    message = re.sub(r" \(in Python, [^)]*\)", "", message)
    return re.sub(r"(?<![\w/-])--([a-z]+(?:-[a-z]+)?)", label, message)


class _Page(QWidget):
    """A form of settings. None is the value of one that is left to the file or to the tracker."""

    edited = Signal(str, object)
    refused = Signal(str)

    def __init__(self) -> None:
        super().__init__()
        self.fields: dict[str, Any] = {}
        self._rows: dict[str, tuple[QFormLayout, QWidget]] = {}

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        """Let the wheel scroll the page, and never change a setting in passing."""
        if event.type() == QEvent.Type.Wheel:
            event.ignore()
        return bool(event.type() == QEvent.Type.Wheel)

    def commit(self) -> bool:
        """Take whatever has been typed but not entered, and return whether all of it is valid."""
        typed = [(k, x) for k, x in self.fields.items() if isinstance(x, QLineEdit)]
        return all(self._read_text(name, field) for name, field in typed if field.isModified())

    def forget_typing(self) -> None:
        """Let the next refresh replace what has been typed."""
        for field in self.findChildren(QLineEdit):
            field.setModified(False)

    def _form(self, **makers: Callable[[str], QWidget]) -> QFormLayout:
        form = QFormLayout()
        for name, make in makers.items():
            (label, unit, tip), widget = _FIELDS[name], make(name)
            widget.setToolTip(tip)
            self.fields.setdefault(name, widget).installEventFilter(self)
            form.addRow(f"{label} ({unit})" if unit else label, widget)
            self._rows[name] = form, widget
        return form

    def _text(self, name: str) -> QWidget:
        field = QLineEdit()
        field.editingFinished.connect(lambda: self._read_text(name, field))
        return field

    def _read_text(self, name: str, field: QLineEdit) -> bool:
        value: Any = field.text().strip() or None
        label, unit, _ = _FIELDS[name]
        try:
            if value and unit:
                value = float(value.replace(",", "."))
                if name == "every":
                    AnalysisOptions(every=value)
                else:
                    TrackingOptions(**{"pixel_size" if name == "z_step" else name: value})
            elif name == "window":
                window_of(value)
        except ValueError as error:
            number = f"“{label}” must be a positive number, in {unit}, and not {field.text()}."
            self.refused.emit(str(error) if isinstance(error, InputError) and not unit else number)
            return False
        field.setModified(False)
        self.edited.emit(name, value)
        return True

    def _menu(self, name: str) -> QWidget:
        menu = QComboBox()
        menu.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        menu.setMinimumContentsLength(12)
        for value, text in _MENUS.get(name, {}).items():
            menu.addItem(text, value)
        menu.activated.connect(lambda *_: self.edited.emit(name, menu.currentData()))
        return menu

    def _tick(self, name: str) -> QWidget:
        box = QCheckBox()
        box.clicked.connect(lambda *_: self.edited.emit(name, box.isChecked() or None))
        return box

    def _show_values(self, session: Session, shown: Callable[[str], bool]) -> None:
        for name, field in self.fields.items():
            form, widget = self._rows[name]
            form.setRowVisible(widget, shown(name))
            value = session.settings.get(name)
            if isinstance(field, QLineEdit) and not field.isModified():
                field.setText("" if value is None else str(value).removesuffix(".0"))
            elif isinstance(field, QCheckBox):
                field.setChecked(bool(value))
            elif isinstance(field, QComboBox):
                if value is not None and field.findData(value) < 0:
                    field.addItem(str(value), value)
                field.setCurrentIndex(0 if value is None else field.findData(value))


class RecordingPage(_Page):
    """The scales of a recording, which of its pictures to use, and the options of the analysis."""

    def __init__(self) -> None:
        super().__init__()
        self.about, self.notices = paragraph(), paragraph()
        text, menu, tick = self._text, self._menu, self._tick
        scales = self._form(fps=text, pixel_size=text, z_step=text, columns=text)
        pictures = self._form(series=menu, channel=menu, plane=menu, labels=tick)
        options = self._form(
            geometry=menu, gradient=menu, window=text, every=text, remove_drift=tick, quick=tick
        )
        self.fields["window"].setPlaceholderText("All of it; or t=10:60")
        self.fields["every"].setPlaceholderText("No time course")
        self.fields["columns"].setPlaceholderText("Found by their titles")
        self.fields["z_step"].setPlaceholderText("Only if z counts slices")
        stack(self, self.about, scales, pictures, self.notices, heading("Analysis"), options)

    def refresh(self, session: Session, recording: int) -> None:
        """Show a session's settings, and what its file says where there is none."""
        tracks, notices = session.tracks, []
        stated: dict[str, Any] = {}
        hints = dict.fromkeys(("fps", "pixel_size"), "Please enter it")
        if session.movies:
            contents = session.movies[recording].contents
            stated, facts = contents.summary, dict(contents.facts)
            about = f"{facts['Format']}: {facts['Frames'].replace(' of ', ' frames of ')}."
            given = [f"--{name.replace('_', '-')}" for name in session.settings]
            notices = [each for each in contents.notices if not any(x in each for x in given)]
        elif tracks:
            if tracks.length_unit != PIXEL and "pixel_size" not in tracks.options:
                hints["pixel_size"] = "None: the file is in µm"
            stated = {"fps": None if "fps" in tracks.options else tracks.fps}
            about = f"{count_of(tracks.n_tracks, 'track')}: {tracks.description}."
            notices = list(tracks.notices)
        else:
            about = "The tracks have not been read yet."
        for name, hint in hints.items():
            value = stated.get(name)
            self.fields[name].setPlaceholderText(f"{value:.6g}, from the file" if value else hint)
        for name, key in _COUNTS.items():
            self.fields[name].clear()
            for number in range(1, (stated.get(key) or 1) + 1):
                self.fields[name].addItem(f"{number} of {stated.get(key)}", number)
        self.about.setText(about)
        say(self.notices, in_panel_words("\n\n".join(notices)))

        def shown(name: str) -> bool:
            if name in _COUNTS:
                return name in session.settings and (stated.get(_COUNTS[name]) or 1) > 1
            if name in ("z_step", "columns", "labels"):
                return bool(session.movies) == (name == "labels")
            return True

        self._show_values(session, shown)
        self.setEnabled(bool(session.paths))


class SpotsPage(_Page):
    """The settings of the tracker, each automatic until the user changes it."""

    def __init__(self) -> None:
        super().__init__()
        self.automatic: dict[str, QCheckBox] = {}
        self.count = heading()
        number = self._number
        form = self._form(cells=self._menu, cell_size=number, threshold=number, max_step=number)
        advice = paragraph(
            "Each moving cell should have one green ring. Drag the slider under the movie to check "
            "other frames, and change a setting only if cells are missed or specks are ringed.\n\n"
            "A few stray rings do no harm, since they make no track. Cells that do not move have "
            "no ring here, and are added by Track."
        )
        stack(self, self.count, form, advice)

    def refresh(self, session: Session) -> None:
        """Show a session's settings."""
        labels = session.settings.get("labels")
        self._show_values(session, lambda name: name == "max_step" or not labels)
        for name, box in self.automatic.items():
            box.setChecked(name not in session.settings)
            self._set(name, session.settings.get(name))
        if session.tracks and session.tracks.movies and "max_step" not in session.settings:
            self._set("max_step", session.tracks.movies[0].settings["max_step"])

    def show_spots(self, spots: FrameSpots) -> None:
        """Show how many spots there are, and the automatic values that found them."""
        self.count.setText(f"{count_of(len(spots.xy), 'spot')} in this frame")
        for name in ("cell_size", "threshold"):
            if self.automatic[name].isChecked() and not self.fields[name].hasFocus():
                self._set(name, getattr(spots, name))
        if self.fields["cells"].currentIndex() == 0:
            found = f" ({spots.cells})" if spots.cells else ""
            self.fields["cells"].setItemText(0, f"Automatic{found}")

    def _number(self, name: str) -> QWidget:
        field, box = QDoubleSpinBox(), QCheckBox("Automatic")
        field.setDecimals(1)
        field.setRange(*RANGES[name])
        field.setSingleStep(0.5)
        field.setKeyboardTracking(False)
        field.setAlignment(Qt.AlignmentFlag.AlignCenter)
        if name == "max_step":  # which has no automatic value until the movie is tracked
            field.setSpecialValueText("–")

        def value() -> float | None:
            return None if box.isChecked() else round(field.value(), 1)

        def typed(*_: object) -> None:
            box.setChecked(False)
            self.edited.emit(name, value())

        def ticked(*_: object) -> None:
            if name == "max_step" and field.value() == field.minimum():
                self._set(name, 10)
            self.edited.emit(name, value())

        field.valueChanged.connect(typed)
        box.clicked.connect(ticked)
        self.fields[name], self.automatic[name] = field, box
        return row(field, box)

    def _set(self, name: str, value: float | None) -> None:
        field = self.fields[name]
        if value or name == "max_step":
            field.blockSignals(True)
            field.setValue(value or field.minimum())
            field.blockSignals(False)
