"""The plugin's panel, which leads from a file to a result and keeps pages and layers in step."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from qtpy.QtCore import QCoreApplication, QElapsedTimer, QEvent, QObject, QTimer
from qtpy.QtWidgets import (
    QComboBox,
    QFileDialog,
    QMessageBox,
    QProgressBar,
    QScrollArea,
    QTabWidget,
    QVBoxLayout,
    QWidget,
)

from runtumble.aliases import Progress
from runtumble.analysis.wording import shorten
from runtumble.errors import InputError
from runtumble.messages import count_of
from runtumble.plotting import style
from runtumble.tracking.scales import TrackingOptions
from runtumble.tracking.spot_preview import FrameSpots, SpotPreview
from runtumble.tracking.track_movie import USUAL_FPS
from runtumble.tracks.table import Tracks
from runtumble.viewer import session as sessions
from runtumble.viewer.qt.canvas import Canvas
from runtumble.viewer.qt.jobs import Worker
from runtumble.viewer.qt.results_page import ResultsPage
from runtumble.viewer.qt.settings_pages import RecordingPage, SpotsPage, in_panel_words
from runtumble.viewer.qt.tracks_page import TracksPage
from runtumble.viewer.qt.widgets import button, heading, paragraph, row, say
from runtumble.viewer.session import Analysis, OpenMovie, Session, Settings, part_of

RECORDING, SPOTS, TRACKS, RESULTS = range(4)
_DETECTION = ("cells", "cell_size", "threshold")
_OUT_OF_STEP = (
    "This result does not say which frames were dropped or repeated, so its tracks may run out of "
    "step with the movie. Press Track to make them again."
)
_WELCOME = "Drop a movie, a file of tracks or a folder of results here, or open one above."


class Panel(QWidget):
    """The dock widget. Napari gives it the viewer by the argument's name."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__()
        self.session: Session | None = None
        self.canvas = Canvas(napari_viewer, self)
        self.worker, self.previewer = Worker(self), Worker(self)
        self._preview: SpotPreview | None = None
        self._previewed: tuple[Any, ...] | None = None  # what the spots on show were asked for
        self._build()
        self._connect()
        self.tell(_WELCOME)
        self._refresh()

    def open(self, paths: Sequence[Path], settings: Settings | None = None) -> None:
        """Open movies, tracks or a result in the background. Several files are replicates."""
        current = self.session
        if current and current.has_unsaved_choices and not (current.draft or self._may_discard()):
            return

        def work(progress: Progress) -> Session:
            progress("Opening", 0, None)
            # A file may be the one that the result on show was made from.
            if current and current.analysis and not current.paths:
                whole = sessions.open_session([current.analysis.folder], {}, paths)
                if whole.paths:
                    return whole
            return sessions.open_session(paths, settings or {})

        self.tell("")
        self.worker.start(work, self.take)

    def take(self, session: Session) -> None:
        """Show a session that has been opened."""
        self.worker.cancel()
        self.session, restored = session, session.restore_draft()
        self.recording_page.forget_typing()
        self.tracks_page.whole.setChecked(not session.movies)
        self.tracks_page.in_3d.setChecked(False)
        self._list_recordings()
        self.tabs.setCurrentIndex(RESULTS if session.analysis else RECORDING)
        self._show()
        if restored:
            self.tell(" ".join(restored), problem=True)
        elif session.tracks and not session.paths:
            names = shorten(", ".join(session.names), 80)
            aim = "see the movie or to analyse again" if session.tracks.movies else "analyse again"
            from_files = all(source.sha256 for source in session.tracks.sources)
            self.tell(f"To {aim}, also drop {names} here." if from_files else "")
        elif session.analysis:
            self.tell(_OUT_OF_STEP if session.may_be_out_of_step else "", problem=True)
        elif session.movies:
            self.tell("Check the frame rate, the pixel size and the green rings. Then press Track.")
        elif not session.tracks:
            self.track()

    def track(self, then: Callable[[], None] | None = None) -> None:
        """Track the movies or read the tables in the background, and go on if all is well."""
        if not (session := self.session):
            return
        settings = dict(session.settings)

        def done(tracks: Tracks) -> None:
            notices = session.adopt(tracks, settings)
            self._list_recordings()
            if session.movies:
                self.tabs.setCurrentIndex(TRACKS)
            self._show()
            found = f"Found {count_of(tracks.n_tracks, 'track')}."
            advice = "Play with ▶ under the picture. Then press Analyse to find the tumbles."
            self.tell(" ".join(notices or [found, advice]), problem=bool(notices))
            if then and not notices and session.tracks_are_current:
                then()

        self.tell("")
        self.worker.start(partial(sessions.tracks_of, session.paths, settings), done)

    def analyse(self) -> None:
        """Analyse in the background and save the result, after tracking if that is needed."""
        if not (session := self.session):
            return
        if not session.tracks_are_current:
            self.track(then=self.analyse)
            return

        def done(analysis: Analysis) -> None:
            session.analysis, session.saved = analysis, analysis.inputs and analysis.inputs[1]
            self.tabs.setCurrentIndex(RESULTS)
            self._recolour()
            self.tell(f"Saved in the folder “{analysis.folder.name}”.")

        self.tell("")
        self.worker.start(sessions.analysis_of(session), done)

    def cancel(self) -> None:
        """Stop what runs in the background."""
        self.worker.cancel()
        self.tell("Cancelled.")

    def pick(self, track: int) -> None:
        """Show a track's speed and events."""
        self.tabs.setCurrentIndex(TRACKS)
        self.canvas.pick(track)
        self._refresh()

    def tell(self, message: str, problem: bool = False) -> None:
        """Show a message under the buttons."""
        mark = f"border-left: 4px solid {style.YELLOW}; padding-left: 4px; font-weight: bold"
        self.message.setStyleSheet(mark if problem else "")
        say(self.message, in_panel_words(message))

    def eventFilter(self, watched: QObject, event: Any) -> bool:
        """Open the files that are dropped on any widget that this panel watches."""
        kind = event.type()
        if kind not in (QEvent.Type.DragEnter, QEvent.Type.DragMove, QEvent.Type.Drop):
            return False
        paths = [Path(url.toLocalFile()) for url in event.mimeData().urls() if url.isLocalFile()]
        if paths:
            event.acceptProposedAction()
            if kind == QEvent.Type.Drop:
                self.open(paths)
        return bool(paths)

    def _build(self) -> None:
        self.title, self.recordings, self.tabs = heading(), QComboBox(), QTabWidget()
        self.recording_page, self.spots_page = RecordingPage(), SpotsPage()
        self.tracks_page, self.results_page = TracksPage(), ResultsPage()
        pages = self.recording_page, self.spots_page, self.tracks_page, self.results_page
        for page, name in zip(pages, ("Recording", "Find cells", "Tracks", "Results"), strict=True):
            scroller = QScrollArea()
            scroller.setWidgetResizable(True)
            scroller.setWidget(page)
            self.tabs.addTab(scroller, name)
        self.track_button = self._main_button(
            "Track", self.track, "Follow the cells through the movie."
        )
        self.analyse_button = self._main_button(
            "Analyse", self.analyse, "Find tumbles, and save a report."
        )
        self.cancel_button = button("Cancel", self.cancel)
        self.stage, self.bar, self.message = paragraph(), QProgressBar(), paragraph()
        # A bar that moves by itself has the whole window redrawn, which slows the work severalfold.
        self._elapsed, self._clock = QElapsedTimer(), QTimer(self, interval=1000)
        self._clock.timeout.connect(self._show_seconds)
        self._running = row(self.bar, self.cancel_button)
        opening = row(
            button("Open a file…", self._ask_for_files, "A movie, or a tracker's export."),
            button("Open a folder…", self._ask_for_folder, "Numbered images, or results."),
        )
        layout = QVBoxLayout(self)
        for part in (opening, self.title, self.recordings, self.tabs, self.message, self.stage):
            layout.addWidget(part, int(part is self.tabs))
        layout.addWidget(self._running)
        layout.addWidget(row(self.track_button, self.analyse_button))
        layout.addStretch()
        self.setMinimumWidth(410)
        self.setAcceptDrops(True)
        self.installEventFilter(self)

    def _main_button(self, text: str, action: Callable[[], None], tip: str) -> Any:
        def pressed() -> None:
            # A setting that is still being typed counts, and a mistyped one stops the work.
            if self.recording_page.commit():
                action()
            else:
                self.tabs.setCurrentIndex(RECORDING)

        made = button(text, pressed, tip)
        made.setStyleSheet("font-weight: bold; padding: 8px")
        return made

    def _connect(self) -> None:
        canvas, tracks = self.canvas, self.tracks_page
        for signal, slot in (
            (self.worker.progressed, self._show_progress),
            (self.worker.changed, self._refresh_buttons),
            (self.worker.changed, self._restart_progress),
            (self.worker.failed, self._fail),
            (self.previewer.progressed, self._show_preview_progress),
            (self.previewer.changed, self._update_preview),
            (self.previewer.failed, self.spots_page.count.setText),
            (self.recording_page.edited, self._edit),
            (self.recording_page.refused, self._fail),
            (self.spots_page.edited, self._edit),
            (self.recordings.activated, self._show),
            (self.tabs.currentChanged, self._choose_layers),
            (self.results_page.folder_clicked, self._ask_where_to_save),
            (canvas.frame_changed, self._on_frame),
            (canvas.track_clicked, self.pick),
            (canvas.region_changed, self._recolour),
            (canvas.region_changed, self.message.hide),
            (tracks.stepped, self._step),
            (tracks.reject_clicked, self._toggle_rejection),
            (tracks.frame_clicked, canvas.go_to),
            (tracks.draw_clicked, self._draw),
            (tracks.clear_clicked, canvas.clear_region),
            (tracks.save_clicked, self._save_choices),
            (tracks.load_clicked, self._load_choices),
            (tracks.whole.clicked, self._recolour),
            (tracks.in_3d.clicked, self._show),
        ):
            signal.connect(slot)
        if application := QCoreApplication.instance():
            application.aboutToQuit.connect(self.worker.cancel)
            application.aboutToQuit.connect(self.previewer.cancel)

    @property
    def _recording(self) -> int:
        return max(self.recordings.currentIndex(), 0)

    def _list_recordings(self) -> None:
        names = [shorten(name, 45) for name in self.session.names] if self.session else []
        if names != [self.recordings.itemText(k) for k in range(self.recordings.count())]:
            self.recordings.clear()
            self.recordings.addItems(names)

    def _show(self, *_: object) -> None:
        """Build the layers afresh."""
        if not (session := self.session):
            return
        frames = session.movies[self._recording].frames if session.movies else None
        preview, self._preview, self._previewed = self._preview, None, None
        if not (preview and preview.frames is frames):
            preview = None if frames is None else SpotPreview(frames)
            self.previewer.cancel()
        self.canvas.whole_tracks = self.tracks_page.whole.isChecked()
        self.canvas.in_3d = self.tracks_page.in_3d.isChecked()
        self.canvas.show(session, self._recording)
        self.canvas.show_spots(None)
        self._preview = preview
        self._choose_layers()
        self._refresh()

    def _recolour(self, *_: object) -> None:
        if self.canvas.overlay:
            self.canvas.overlay.recolour()
        self.canvas.whole_tracks = self.tracks_page.whole.isChecked()
        self.canvas.redraw()
        self._refresh()

    def _refresh(self) -> None:
        """Make every page show the session as it is, and keep its unsaved choices in a file."""
        session = self.session
        self.tabs.setVisible(bool(session))
        self.recordings.setVisible(self.recordings.count() > 1)
        self._refresh_buttons()
        if not session:
            return
        session.keep_draft()
        names = session.names
        self.title.setText(
            f"{len(names):,} replicates" if len(names) > 1 else shorten(names[0], 50)
        )
        self.tabs.setTabVisible(SPOTS, bool(session.movies))
        self.recording_page.refresh(session, self._recording)
        self.spots_page.refresh(session)
        self.tracks_page.refresh(session, self.canvas.overlay, self.canvas.picked)
        notices = session.tracks.notices if session.tracks and session.movies else ()
        self.tracks_page.show_notices(in_panel_words("\n\n".join(notices)))
        self.results_page.refresh(session)

    def _refresh_buttons(self) -> None:
        session, busy = self.session, self.worker.busy
        self._running.setVisible(busy)
        self.stage.setVisible(busy)
        self.track_button.setVisible(bool(session and session.movies))
        self.analyse_button.setVisible(bool(session))
        for main in (self.track_button, self.analyse_button):
            main.setEnabled(bool(session and session.paths) and not busy)

    def _restart_progress(self) -> None:
        self._show_progress("Starting", 0, 0)
        self._elapsed.start()
        self._show_seconds()
        if self.worker.busy:
            self._clock.start()
        else:
            self._clock.stop()

    def _show_progress(self, stage: str, done: int, total: int) -> None:
        self.stage.setText(f"{stage}…")
        self.bar.setRange(0, total or 1)
        self.bar.setValue(done)

    def _show_seconds(self) -> None:
        self.bar.setFormat(f"{self._elapsed.elapsed() // 1000} s")

    def _fail(self, message: str) -> None:
        self.tell(message, problem=True)
        self._refresh()

    def _edit(self, name: str, value: Any) -> None:
        """Take a setting that the user changed, and do what it calls for."""
        session = self.session
        if not session or session.settings.get(name) == value:
            return
        settings = {k: v for k, v in (session.settings | {name: value}).items() if v is not None}
        if name in sessions.PICTURE:
            self._reopen(session, settings, name)
            return
        session.settings = settings
        self.tell("")
        if name in sessions.READING and not session.movies:
            self.track()
        elif name in sessions.READING:
            self._show()
        if session.movies and session.tracks and not session.tracks_are_current:
            self.tell("The tracks are from other settings. Press Track to use these.")
        self._update_preview()
        self._refresh()

    def _reopen(self, session: Session, settings: Settings, changed: str) -> None:
        """Show another channel, plane or series of the movies."""
        if settings.get("labels"):
            settings = {name: value for name, value in settings.items() if name not in _DETECTION}
        losing = session.has_unsaved_choices and (changed == "series" or session.rejected)
        if losing and not self._may_discard():
            self._refresh()
            return

        def done(opened: tuple[list[OpenMovie], Settings]) -> None:
            session.change_movies(*opened)
            self._show()

        self.worker.start(lambda _: sessions.open_movies(session.paths, settings), done)

    @property
    def _spots_wanted(self) -> bool:
        return not self.canvas.overlay or self.tabs.currentIndex() == SPOTS

    def _choose_layers(self, *_: object) -> None:
        self.canvas.prefer_spots(self._spots_wanted)
        self._update_preview()

    def _on_frame(self) -> None:
        self.tracks_page.show_frame(self.canvas.frame)
        if self._previewed and self._previewed[0] != self.canvas.frame:
            self.canvas.show_spots(None)
        self._update_preview()

    def _update_preview(self) -> None:
        """Find the spots of the frame on show, once any earlier search has ended."""
        session, preview = self.session, self._preview
        if not (session and preview and self._spots_wanted) or self.previewer.busy:
            return
        frame = self.canvas.frame
        fps = session.scales(self._recording)[0] or USUAL_FPS
        options = TrackingOptions.among(part_of(session.settings, (*_DETECTION, "labels")))
        if self._previewed == (frame, fps, options) or not 0 <= frame < len(preview.frames):
            return
        self._previewed = frame, fps, options

        def done(spots: FrameSpots) -> None:
            self.spots_page.show_spots(spots)
            if frame == self.canvas.frame:
                self.canvas.show_spots(spots)
            else:
                self._previewed = None

        self.previewer.start(partial(preview.spots, frame, fps, options), done)

    def _show_preview_progress(self, stage: str, *_: int) -> None:
        self.spots_page.count.setText(f"{stage}…")

    def _step(self, step: int) -> None:
        """Pick the next or the previous track, and go to a frame that has it."""
        if not (overlay := self.canvas.overlay):
            return
        tracks, picked = np.unique(overlay.track), self.canvas.picked
        index = min(step, 0) if picked is None else np.searchsorted(tracks, picked) + step
        track = int(tracks[index % len(tracks)])
        frames = overlay.frame[overlay.of_track(track)]
        self.canvas.go_to(int(np.clip(self.canvas.frame, frames[0], frames[-1])))
        self.pick(track)

    def _toggle_rejection(self) -> None:
        if self.session and self.canvas.picked is not None:
            self.session.rejected ^= {self.canvas.picked}
            self._recolour()

    def _draw(self, tool: str) -> None:
        self.canvas.draw_region(tool)
        self.tell("Drag in the picture, around the part to keep.")

    def _may_discard(self) -> bool:
        question = "Your region and rejected tracks are not saved. Go on, and lose them?"
        return QMessageBox.question(self, "runtumble", question) == QMessageBox.StandardButton.Yes

    def _ask_for_files(self) -> None:
        names, _ = QFileDialog.getOpenFileNames(
            self, "Open a movie or tracks", self._start_folder()
        )
        if names:
            self.open([Path(name) for name in names])

    def _ask_for_folder(self) -> None:
        if name := QFileDialog.getExistingDirectory(
            self, "Open images or results", self._start_folder()
        ):
            self.open([Path(name)])

    def _ask_where_to_save(self) -> None:
        name = QFileDialog.getExistingDirectory(self, "Save results within", self._start_folder())
        if name and self.session:
            self.session.folder = sessions.free_folder(self.session.paths[0], Path(name))
            self._refresh()

    def _save_choices(self) -> None:
        if session := self.session:
            start = Path(self._start_folder(), f"{Path(session.names[0]).stem}.{sessions.CHOICES}")
            name, _ = QFileDialog.getSaveFileName(self, "Save choices", str(start), "*.json")
            try:
                if name:
                    session.save_choices(Path(name))
                    self._refresh()
                    self.tell(f"Saved the choices in {name}")
            except InputError as error:
                self._fail(str(error))

    def _load_choices(self) -> None:
        name, _ = QFileDialog.getOpenFileName(self, "Load choices", self._start_folder(), "*.json")
        if name and self.session:
            try:
                notices = self.session.load_choices(Path(name))
            except InputError as error:
                self._fail(str(error))
            else:
                self._show()
                self.tell(" ".join(notices), problem=True)

    def _start_folder(self) -> str:
        """Return the folder at which a dialogue starts."""
        return str(self.session.folder.parent) if self.session else ""
