"""What is open in the viewer, what the user has chosen, and the calls that track and analyse it.

The slow functions here run on another thread, so each takes a copy of what it needs and returns its
result. Settings are the options of `runtumble analyze`, by their names in Python.
"""

import glob
import os
import shlex
import subprocess
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, fields
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from runtumble.aliases import Floats, Progress
from runtumble.analysis import curation
from runtumble.analysis.options import AnalysisOptions
from runtumble.analysis.result import Result, analyze, load
from runtumble.analysis.result_data import ResultData
from runtumble.analysis.storage import DETAILS, REPORT, SUMMARY, check_folder
from runtumble.errors import InputError
from runtumble.io.inputs import checksum
from runtumble.io.movies.contents import Contents, contents_of_open
from runtumble.io.movies.pixel_size import pixel_size_of
from runtumble.io.movies.random_access import LazyFrames
from runtumble.io.movies.signatures import ANY_SIZE, IMAGE_FOLDER, format_of, is_movie
from runtumble.io.outputs import json_bytes, publish
from runtumble.io.read_tracks import read_tracks
from runtumble.io.units import PIXEL
from runtumble.messages import count_of, valid_text
from runtumble.plotting.track_plots import track_offsets
from runtumble.tracking.scales import TrackingOptions
from runtumble.tracking.track_movie import opened_movie, read_or_track
from runtumble.tracks.table import Source, TrackingMetadata, Tracks

Settings = dict[str, Any]  # only those that differ from the defaults

CHOICES = "choices.json"
_DRAFT = "unsaved-choices"  # in the name of the file that keeps them until they are saved
READING = ("fps", "pixel_size", "z_step", "columns")
TRACKING = tuple(each.name for each in fields(TrackingOptions))
PICTURE = ("channel", "plane", "series", "labels")  # which pictures of a file are the movie
_ANALYSIS = {each.name: each.default for each in fields(AnalysisOptions) if each.name != "choices"}


class OpenMovie(NamedTuple):
    """A movie's frames, and what its file says of them."""

    frames: LazyFrames
    contents: Contents


class Analysis(NamedTuple):
    """A saved result, and what it was made with."""

    result: Result
    folder: Path
    inputs: tuple[Settings, curation.Choices] | None = None
    command: str = ""


class Draft(NamedTuple):
    """A file that keeps the choices until the user saves them, and what it holds."""

    path: Path
    choices: curation.Choices


@dataclass(eq=False)
class Session:
    """One recording, or several replicates, on their way from files to a result."""

    paths: tuple[Path, ...]  # empty for a result whose inputs were not found
    settings: Settings
    folder: Path  # for the next result
    movies: list[OpenMovie] = field(default_factory=list)
    tracks: Tracks | None = None
    tracked_with: Settings | None = None  # None if the tracks came out of a result
    analysis: Analysis | None = None  # of these very tracks
    # By recording: polygons of x and y, in a movie's pixels or else in the tracks' unit.
    regions: dict[int, list[Floats]] = field(default_factory=dict)
    rejected: set[int] = field(default_factory=set)
    saved: curation.Choices | None = None  # the choices as they were last saved or loaded
    draft: Draft | None = None

    @property
    def names(self) -> list[str]:
        """The name of each recording."""
        if self.tracks:
            return [source.name for source in self.tracks.sources]
        return [path.name for path in self.paths]

    @property
    def tracks_are_current(self) -> bool:
        """Whether tracking or reading again would give the same tracks."""
        return self.tracked_with == part_of(self.settings, (*TRACKING, *READING))

    @property
    def analysis_is_current(self) -> bool:
        """Whether there is a result, and no setting or choice has changed since."""
        return bool(self.analysis and self.analysis.inputs == (self.settings, self.choices()))

    @property
    def has_unsaved_choices(self) -> bool:
        """Whether there is a region or a rejection that no result or saved file holds."""
        choices = self.choices()
        return bool(choices["recordings"]) and choices != self.saved

    @property
    def may_be_out_of_step(self) -> bool:
        """Whether an earlier release stored tracks whose frames are not the movie's own."""
        if not (self.tracks and self.movies) or "clock" in self.tracks.movies[0].still:
            return False
        stored = [movie.settings for movie in self.tracks.movies]
        gaps = self.tracks.frame.max() >= max(each["frames"] for each in stored)
        return bool(gaps) or any(x.get("repeated_frames") or x.get("resampled") for x in stored)

    def scales(self, recording: int) -> tuple[float | None, Floats, str]:
        """Return the frame rate if it is known, the size of a step in x and y, and its unit."""
        if self.movies:
            frames, contents = self.movies[recording]
            pixel, unit, _ = pixel_size_of(frames.movie, self.settings.get("pixel_size"))
            return self.settings.get("fps") or contents.summary["fps"], np.array(pixel), unit
        if not self.tracks:
            return None, np.ones(2), "pixel"
        return self.tracks.fps, self.pixel(recording), self.tracks.length_unit

    def pixel(self, recording: int) -> Floats:
        """Return the factors from the x and y that are drawn to those of the tracks."""
        if self.tracks and self.tracks.movies:
            return curation.pixel_shape(self.tracks.movies[recording].settings)
        return np.ones(2)

    def selection(self) -> curation.Selection:
        """Return the regions, in the tracks' unit, and the rejected tracks."""
        regions = {k: [p * self.pixel(k) for p in each] for k, each in self.regions.items() if each}
        return curation.Selection(regions, frozenset(self.rejected))

    def choices(self) -> curation.Choices:
        """Return the contents of the file of choices."""
        if self.tracks:
            return curation.choices_from(self.tracks, self.selection())
        entries: list[curation.RecordingChoices] = []
        for recording, polygons in self.selection().regions.items():  # drawn before tracking
            pixel = self.scales(recording)[1]
            entries.append(
                {
                    "file": valid_text(self.names[recording]),
                    "series": self.settings.get("series", 1),
                    "length_unit": PIXEL,
                    "region": [(each * pixel / pixel[1]).tolist() for each in polygons],
                }
            )
        return {"format": curation.FORMAT, "recordings": entries}

    def save_choices(self, path: Path) -> None:
        """Write the choices to a file that the user has agreed to replace."""
        publish({path: json_bytes(self.choices(), indent=None)}, inputs=self.paths, force=True)
        self.saved = self.choices()

    def load_choices(self, path: Path) -> list[str]:
        """Replace the choices by a file's, and return what the user should know of that."""
        notices = self._take(curation.choices_of(path), regions=True)
        self.saved = self.choices()
        return notices

    def keep_draft(self) -> None:
        """Write any unsaved choices beside the recording, and remove that file once they are saved.

        So nothing is lost however the window ends. `draft` is None if the file cannot be written.
        """
        draft, choices, self.draft = self.draft, self.choices(), None
        with suppress(InputError, OSError):
            if self.has_unsaved_choices:
                path = draft.path if draft else _free_path(self._draft_stem(), ".json")
                if not draft or draft.choices != choices:
                    publish({path: json_bytes(choices, indent=None)}, force=True)
                self.draft = Draft(path, choices)
            elif draft:
                draft.path.unlink()

    def restore_draft(self) -> list[str]:
        """Take up the latest unsaved choices for these tracks, and return notices that say so."""
        if not self.tracks or self.has_unsaved_choices:
            return []
        stem = self._draft_stem()
        paths = stem.parent.glob(f"{glob.escape(stem.name)}*.json")
        for path in sorted(filter(os.path.isfile, paths), key=os.path.getmtime, reverse=True):
            with suppress(InputError):  # They are for another series, or for other replicates.
                lost = self._take(curation.choices_of(path), regions=True)
                # A file with rejections that were not found must outlast these choices.
                self.draft = None if lost else Draft(path, self.choices())
                return [f"Restored your earlier choices from “{path.name}”.", *lost]
        return []

    def _draft_stem(self) -> Path:
        source = self.paths[0] if self.paths else self.folder.with_name(Path(self.names[0]).name)
        return source.with_name(f"{source.name}.{_DRAFT}")

    def change_movies(self, movies: list[OpenMovie], settings: Settings) -> None:
        """Take another channel, plane or series of the same files, and drop the tracks."""
        if settings.get("series") != self.settings.get("series"):
            self.regions = {}
        self.movies, self.settings, self.rejected = movies, settings, set()
        self.tracks = self.tracked_with = self.analysis = None
        # Their result must not replace the one that was saved before.
        self.folder = free_folder(self.paths[0], self.folder.parent)

    def adopt(self, tracks: Tracks, settings: Settings) -> list[str]:
        """Take new tracks, and carry the choices over. Return notices of any that were lost."""
        choices = self.choices() if self.tracks else None
        self.tracks, self.analysis = tracks, None
        self.tracked_with = part_of(settings, (*TRACKING, *READING))
        try:
            return self._take(choices, not tracks.movies) if choices else self.restore_draft()
        except InputError:
            self.regions, self.rejected = {}, set()
            return ["The region and the rejections do not fit these tracks, and were dropped."]

    def _take(self, choices: curation.Choices | None, regions: bool) -> list[str]:
        assert self.tracks
        found = curation.selection_of(self.tracks, choices)
        self.rejected = set(found.rejected)
        if regions:
            self.regions = {k: [p / self.pixel(k) for p in ps] for k, ps in found.regions.items()}
        if not found.lost:
            return []
        return [
            f"The tracks have changed, and {count_of(len(found.lost), 'rejected track')} could "
            "not be found again. Check the tracks, and reject again where needed."
        ]


def part_of(settings: Settings, names: Sequence[str]) -> Settings:
    """Return the settings that have these names."""
    return {name: value for name, value in settings.items() if name in names}


def open_session(paths: Sequence[Path], settings: Settings, near: Sequence[Path] = ()) -> Session:
    """Open movies or a result. Tables are left for `tracks_of`, since they may need settings.

    A result's own movies or tables are sought among `near`, and beside the result.
    """
    paths = [Path(os.path.abspath(path)) for path in paths]
    if folder := result_folder(paths[0]):
        if len(paths) > 1:
            raise InputError("Open one result at a time.")
        return _open_result(folder, near)
    for path in paths:
        if not os.path.exists(path):
            raise InputError(f"{path}: no such file. Check the name and the folder.")
    # A folder's frames are often dragged in themselves.
    folder = paths[0].parent
    if paths[0].suffix.lower() in (".png", ".jpg", ".jpeg", ".bmp", ".pgm") and is_movie(folder):
        paths = [folder] if format_of(folder) is IMAGE_FOLDER else paths
    movies = [is_movie(path) for path in paths]
    if any(movies) and not all(movies):
        raise InputError("Movies and files of tracks cannot be opened together.")
    if unfit := sorted(set(settings) - {*(TRACKING if movies[0] else READING), *_ANALYSIS}):
        kind = "tables of tracks" if movies[0] else "movies"
        raise InputError(f"--{unfit[0].replace('_', '-')} is for {kind}, unlike {paths[0].name}.")
    session = Session(tuple(paths), dict(settings), free_folder(paths[0]))
    if all(movies):
        session.movies, session.settings = open_movies(paths, settings)
    return session


def result_folder(path: Path) -> Path | None:
    """Return the folder of results that a path is, or that holds it as its summary or report."""
    folder = path.parent if path.name in (SUMMARY, DETAILS, REPORT) else path
    return folder if os.path.isfile(folder / SUMMARY) else None


def open_movies(paths: Sequence[Path], settings: Settings) -> tuple[list[OpenMovie], Settings]:
    """Open movies, and return the settings with a channel, plane and series where one is needed."""
    settings, firsts = dict(settings), {"channel": 1, "plane": 1}
    try:  # A file that holds one stage position of a set stands for that position.
        first = opened_movie(paths[0], TrackingOptions.among(settings | firsts))
    except InputError:
        settings.setdefault("series", 1)
        first = opened_movie(paths[0], TrackingOptions.among(settings | firsts))
    for name, available in (("channel", first.channels), ("plane", first.planes)):
        if available > 1:
            settings[name] = min(settings.get(name, 1), available)
        elif name == "plane":  # a channel may still be a colour
            settings.pop(name, None)
    movies = []
    for path in paths:
        contents = contents_of_open(movie := opened_movie(path, TrackingOptions.among(settings)))
        movies.append(OpenMovie(LazyFrames(movie, int(contents.summary["frames"] or 0)), contents))
    return movies, settings


def tracks_of(paths: Sequence[Path], settings: Settings, progress: Progress) -> Tracks:
    """Track the movies, or read the tables, as `runtumble analyze` does."""
    read = partial(read_tracks, paths, **part_of(settings, READING))
    return read_or_track(paths, TrackingOptions.among(settings), read, progress)


def analysis_of(session: Session) -> Callable[[Progress], Analysis]:
    """Return the work of analysing the session as it is now, and of saving result and choices."""
    tracks, paths, folder = session.tracks, session.paths, session.folder
    settings, choices = dict(session.settings), session.choices()
    assert tracks

    def work(progress: Progress) -> Analysis:
        check_folder(folder, inputs=paths, movie=bool(tracks.movies))
        options = part_of(settings, list(_ANALYSIS))
        result = analyze(tracks, **options, choices=choices, progress=progress)
        file, chosen = folder / CHOICES, bool(choices["recordings"])
        # An earlier file of choices must not pass for this result's.
        beside = {file: json_bytes(choices, indent=None)} if chosen or file.exists() else {}
        result._save(folder, False, progress, beside)
        flags = {**settings, **({"choices": file} if chosen else {}), "out": folder}
        return Analysis(result, folder, (settings, choices), command_of(paths, flags))

    return work


def command_of(paths: Sequence[Path], options: Settings) -> str:
    """Return the `runtumble analyze` command, quoted for this system's shell."""
    words = ["runtumble", "analyze", *map(str, paths)]
    for name, value in options.items():
        flag, text = f"--{name.replace('_', '-')}", str(value)
        words += [flag] if value is True else [f"{flag}={text}"] if text[0] == "-" else [flag, text]
    return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)


def free_folder(source: Path, parent: Path | None = None) -> Path:
    """Return a new folder for results, named after an input, and by default beside it."""
    return _free_path((parent or source.parent) / f"{source.stem.removesuffix('.ome')}-results")


def _free_path(stem: Path, suffix: str = "") -> Path:
    """Return a path that is not in use, with a number after `stem` if need be."""
    names = (f"{stem}{f'-{number}' if number > 1 else ''}{suffix}" for number in count(1))
    return Path(next(name for name in names if not os.path.lexists(name)))


def _open_result(folder: Path, near: Sequence[Path]) -> Session:
    """Return the session that made a result, with its movies or tables if they are found."""
    result = load(folder)
    data = result._data
    tracks = _stored_tracks(data)
    session = Session((), _stored_settings(data), free_folder(folder), tracks=tracks)
    for index, source in enumerate(tracks.sources):
        for chosen in data.summary.get("choices", []):
            if chosen["file"] == source.name:
                session.regions[index] = [p / session.pixel(index) for p in chosen["region"]]
    rejected = (data.frames["state"] == "rejected").to_numpy()
    session.rejected = set(tracks.track_index[rejected].tolist())
    session.saved = session.choices()
    session.analysis = Analysis(result, folder, (dict(session.settings), session.saved))
    found = [_input_of(source, session.settings, folder, near) for source in tracks.sources]
    if all(found):
        session.paths = tuple(dict.fromkeys(filter(None, found)))
        session.folder = free_folder(session.paths[0])
        if tracks.movies:
            session.movies, _ = open_movies(session.paths, session.settings)
        file = {"choices": folder / CHOICES} if session.saved["recordings"] else {}
        if all(map(os.path.isfile, file.values())):
            command = command_of(session.paths, session.settings | file | {"out": session.folder})
            session.analysis = session.analysis._replace(command=command)
    return session


def _input_of(
    source: Source, settings: Settings, folder: Path, near: Sequence[Path]
) -> Path | None:
    """Find the very file that a result was made from, by its checksum."""
    places = [folder.parent, folder, folder.parent.parent, Path.cwd()]
    name = Path(source.name).name
    beside = [place / each for place in places for each in (source.name, name)]
    for path in dict.fromkeys([*near, *beside] if source.sha256 else ()):
        with suppress(InputError):
            if not os.path.exists(path):
                continue
            if is_movie(path):
                movie = opened_movie(path, TrackingOptions.among(settings))
                own: str | None = checksum(movie.files, ANY_SIZE)
            elif os.path.isdir(path):
                own = read_tracks(path, **part_of(settings, READING)).sources[0].sha256
            else:
                own = checksum([path])
            if own == source.sha256:
                return path
    return None


def _stored_settings(data: ResultData) -> Settings:
    """Return the settings that a result was made with."""
    settings: Settings = dict(data.summary["input"]["options"])
    for movie in data.movies[:1]:
        settings |= {name: movie[name] for name in movie["given"] if name not in settings}
    stored: Settings = dict(data.summary["settings"])
    if any("--geometry" in warning for warning in data.summary["warnings"]):
        del stored["geometry"]  # It is in doubt, and so is not taken for the user's choice.
    if window := stored.get("window"):
        ends = {axis: ["" if x is None else repr(x) for x in pair] for axis, pair in window.items()}
        stored["window"] = ",".join(f"{axis}={':'.join(pair)}" for axis, pair in ends.items())
    return settings | {
        name: stored[name] for name, usual in _ANALYSIS.items() if stored.get(name, usual) != usual
    }


def _stored_tracks(data: ResultData) -> Tracks:
    """Return a result's points as tracks. They lack their notices, and so are only for show."""
    frames, recording = data.frames, data.summary["input"]
    offsets = track_offsets(frames)
    firsts = frames.iloc[offsets[:-1]]
    source = pd.Categorical(firsts["file"]).codes if "file" in frames else np.zeros(len(firsts))
    stills = data.curves.get("stills", [])
    return Tracks(
        ids=firsts["track"].to_numpy(),
        offsets=offsets,
        frame=frames["frame"].to_numpy(),
        t=frames["t"].to_numpy(),
        positions=frames[[axis for axis in "xyz" if axis in frames]].to_numpy(),
        fps=recording["fps"],
        sources=tuple(Source(f["name"], f["format"], f["sha256"]) for f in recording["files"]),
        source_index=source.astype(np.int64),
        length_unit=data.unit,
        movies=tuple(map(TrackingMetadata, data.movies, stills)),
        options=recording["options"],
    )
