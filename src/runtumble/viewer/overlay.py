"""One recording's tracks as they are drawn: where, in which frame, and in which colour."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from runtumble.aliases import Floats, Ints
from runtumble.analysis.curation import set_aside
from runtumble.analysis.result_data import ANALYSED
from runtumble.plotting import style
from runtumble.viewer.session import Session


class Category(NamedTuple):
    """An entry of the legend, with the states in frames.csv that it stands for."""

    label: str
    colour: str
    states: tuple[str, ...] = ()


# As in the report, orange is only a tumble, and a pink cross is something that is not a cell.
CATEGORIES = (
    Category("Not analysed yet", style.GREEN),
    Category("Run", style.RUN_ON_MOVIE, ("run",)),
    Category("Tumble", style.TUMBLE, ("tumble",)),
    Category("Too short", "#FFFFFF", ("too_short", "fragment")),
    Category("Stuck", "#9DFF1F", ("stuck", "sticking")),
    Category("Only diffusing", style.YELLOW, ("diffusing",)),
    Category("Carried by a flow", "#2B3BFF", ("carried",)),
    Category("Outside the region", "#9A9A9A", ("outside",)),
    Category("Rejected by you", style.PURPLE, ("rejected",)),
    Category("Tracking artifact", "#7A3CFF"),  # every other state
)
_CATEGORY_OF = {state: index for index, each in enumerate(CATEGORIES) for state in each.states}
PENDING, ARTIFACT = 0, len(CATEGORIES) - 1
TUMBLE, OUTSIDE, REJECTED = (_CATEGORY_OF[state] for state in ("tumble", "outside", "rejected"))


class TrackDetails(NamedTuple):
    """What is shown of a picked track."""

    name: str
    outcome: str
    t: Floats
    frame: Ints  # as drawn
    speed: Floats  # of the step into each point, and NaN at the start and after a gap
    events: pd.DataFrame  # its rows of events.csv


class Overlay:
    """The points of one of a session's recordings, track after track.

    `places` are x, y and perhaps z, in a movie's pixels or else in the tracks' unit. `frame` counts
    the movie's own frames.
    """

    def __init__(self, session: Session, recording: int) -> None:
        assert session.tracks
        self._session, self.tracks, self.recording = session, session.tracks, recording
        tracks = self.tracks
        self.points = np.flatnonzero((tracks.source_index == recording)[tracks.track_index])
        self.track, self.frame = tracks.track_index[self.points], tracks.frame[self.points]
        self.places = tracks.positions[self.points].astype(float)
        self.places[:, :2] /= session.pixel(recording)
        if tracks.movies and (clock := tracks.movies[recording].still.get("clock")):
            self.frame = np.rint(np.interp(self.frame, *np.transpose(clock))).astype(np.int64)
        self._by_frame = np.argsort(self.frame, kind="stable")
        self._sorted_frames = self.frame[self._by_frame]
        self.first, self.last = (int(each) for each in self._sorted_frames[[0, -1]])
        self.category = np.zeros(len(self.points), dtype=np.int64)
        self.recolour()

    def recolour(self) -> None:
        """Set each point's index into CATEGORIES, from the result and the choices made since."""
        session = self._session
        outside, rejected = set_aside(self.tracks, session.selection())
        self.category[:] = PENDING
        if session.analysis:
            states = session.analysis.result._data.frames["state"].cat
            categories = np.array([_CATEGORY_OF.get(name, ARTIFACT) for name in states.categories])
            self.category[:] = categories[states.codes.to_numpy()[self.points]]
            if not session.analysis_is_current:
                self.category[np.isin(self.category, (OUTSIDE, REJECTED))] = PENDING
        self.category[outside[self.points]] = OUTSIDE
        self.category[rejected[self.points]] = REJECTED

    def between(self, first: float, last: float) -> Ints:
        """Return the points in these frames, ends included."""
        start, stop = np.searchsorted(self._sorted_frames, [first, last + 0.5])
        return self._by_frame[start:stop]

    def span_around(self, frame: int, most: int) -> tuple[float, float]:
        """Return the frames around one that hold about `most` points. An open end is infinite."""
        frames = self._sorted_frames
        start = min(max(int(np.searchsorted(frames, frame)) - most // 2, 0), len(frames) - most)
        return (
            frames[start] if start > 0 else -np.inf,
            frames[start + most] if start + most < len(frames) else np.inf,
        )

    def of_track(self, track: int) -> slice:
        """Return a track's points."""
        return slice(*np.searchsorted(self.track, [track, track + 1]))

    def legend(self) -> list[tuple[Category, int]]:
        """Return each category in use, with the number of tracks that have a point in it."""
        has = np.zeros((self.tracks.n_tracks, len(CATEGORIES)), dtype=bool)
        has[self.track, self.category] = True
        counts = has.sum(axis=0)
        return [(each, int(n)) for each, n in zip(CATEGORIES, counts, strict=True) if n]

    def details(self, track: int) -> TrackDetails:
        """Return a track's speeds, its events and a phrase on what became of it."""
        tracks, own, analysis = self.tracks, self.of_track(track), self._session.analysis
        points = self.points[own]
        steps = np.linalg.norm(np.diff(tracks.positions[points], axis=0), axis=1) * tracks.fps
        speed = np.append(np.nan, np.where(np.diff(tracks.frame[points]) == 1, steps, np.nan))
        events = pd.DataFrame(columns=["kind", "start", "end", "speed", "angle_deg", "complete"])
        if analysis:
            data = analysis.result._data
            row, events = data.frames.iloc[points[0]], data.events
            for column in {"track", "file"} & set(events):
                events = events[events[column] == row[column]]
        categories = [CATEGORIES[k] for k in np.unique(self.category[own])]
        aside = ", ".join(x.label.lower() for x in categories if not set(x.states) & set(ANALYSED))
        outcome = aside
        if any(set(x.states) & set(ANALYSED) for x in categories):
            outcome = f"analysed; partly {aside}" if aside else "analysed"
        name = str(tracks.ids[track])
        return TrackDetails(name, outcome, tracks.t[points], self.frame[own], speed, events)
