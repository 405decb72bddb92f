"""The file of choices: a region to keep and rejected tracks, for each of some recordings.

A track's number changes with the tracking, so a rejected track is stored as its path, and is found
again by where it was in each frame. A recording is known by its checksum, and so may be renamed.
"""

import json
import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Annotated, Any, NamedTuple, NotRequired, TypeAlias

import numpy as np
from pydantic import AfterValidator, ConfigDict, Field, ValidationError, with_config
from scipy.spatial import KDTree
from typing_extensions import TypedDict

from runtumble.aliases import Bools, Floats, Ints
from runtumble.analysis.schema import ChoicesSummary, describe_invalid, validate
from runtumble.errors import InputError
from runtumble.io.inputs import read_bytes, user_path
from runtumble.io.units import PIXEL
from runtumble.messages import count_of, valid_text
from runtumble.tracks.table import Tracks

FORMAT = 1
_MOST_BYTES = 2**28
_DECIMALS = 4  # of a stored position
_ROUNDING = 10.0**-_DECIMALS
_LEAST_OVERLAP = 2 / 3  # of their points, for a track to match a rejected path
_AGAIN = "choose again with `runtumble view`."

_Number = Annotated[float, Field(gt=-1e15, lt=1e15)]
_Corner = Annotated[list[_Number], Field(min_length=2, max_length=2)]
_Polygon = Annotated[list[_Corner], Field(min_length=3)]
_NO_OTHER_KEYS = ConfigDict(extra="forbid")  # a misspelt key must not pass for no choice


@with_config(_NO_OTHER_KEYS)
class Rejected(TypedDict):
    """A rejected track: its name when it was rejected, and its path."""

    track: str
    frame: Annotated[list[Annotated[int, Field(gt=-(2**53), lt=2**53)]], Field(min_length=1)]
    x: list[_Number]
    y: list[_Number]


def _require_whole_path(path: Rejected) -> Rejected:
    if not len(path["frame"]) == len(path["x"]) == len(path["y"]):
        raise ValueError("frame, x and y differ in length")
    return path


@with_config(_NO_OTHER_KEYS)
class RecordingChoices(TypedDict):
    """The choices for one recording, or for every recording if they name no `file`."""

    file: NotRequired[str]
    sha256: NotRequired[str | None]
    series: NotRequired[int]
    length_unit: str
    pixel_size: NotRequired[Annotated[float, Field(gt=1e-9, lt=1e9)] | None]  # in that unit
    region: NotRequired[list[_Polygon]]  # a point is kept if it lies in any of them
    rejected: NotRequired[list[Annotated[Rejected, AfterValidator(_require_whole_path)]]]


@with_config(_NO_OTHER_KEYS)
class Choices(TypedDict):
    """The contents of a file of choices."""

    format: int
    recordings: list[RecordingChoices]


_OneGiven: TypeAlias = str | os.PathLike[str] | Mapping[str, Any]
GivenChoices: TypeAlias = _OneGiven | Sequence[_OneGiven]


class Selection(NamedTuple):
    """The regions and rejected tracks that a file of choices means, in one table of tracks."""

    regions: dict[int, list[Floats]]  # by source, polygons in the tracks' unit
    rejected: frozenset[int]  # the tracks' places in the table
    changed: tuple[str, ...] = ()  # the rejected tracks that were found in another form
    lost: tuple[str, ...] = ()  # and those that were not found


def choices_of(given: GivenChoices | None) -> Choices | None:
    """Read and join files of choices, or their contents. None is no choice."""
    if given is None:
        return None
    several = given if isinstance(given, list | tuple) else [given]
    recordings = [entry for each in several for entry in _read(each)["recordings"]]
    return {"format": FORMAT, "recordings": recordings} if recordings else None


def choices_from(recording: Tracks, selection: Selection) -> Choices:
    """Return what to store so that `selection_of` gives this selection again."""
    entries: list[RecordingChoices] = []
    for index, source in enumerate(recording.sources):
        region = selection.regions.get(index, [])
        rejected = [k for k in sorted(selection.rejected) if recording.source_index[k] == index]
        if region or rejected:
            entries.append(
                {
                    "file": valid_text(source.name),
                    "sha256": source.sha256,
                    "series": _series(recording, index),
                    "length_unit": recording.length_unit,
                    "pixel_size": _pixel_size(recording, index),
                    "region": [polygon.round(_DECIMALS).tolist() for polygon in region],
                    "rejected": [_path(recording, track) for track in rejected],
                }
            )
    return {"format": FORMAT, "recordings": entries}


def selection_of(recording: Tracks, choices: Choices | None) -> Selection:
    """Find the regions and the rejected tracks. Raise if the choices are for another recording."""
    regions: dict[int, list[Floats]] = {}
    rejected: set[int] = set()
    changed, lost = [], []
    for entry in choices["recordings"] if choices else ():
        for source in _sources_meant(recording, entry):
            scale = _scale(recording, source, entry)
            if polygons := entry.get("region"):
                regions.setdefault(source, []).extend(scale * np.array(p) for p in polygons)
            paths = entry.get("rejected", [])
            for path, (tracks, same) in zip(
                paths, _find(recording, source, paths, scale), strict=True
            ):
                rejected.update(tracks.tolist())
                name = f"track {path['track']} of {recording.sources[source].name}"
                if not len(tracks):
                    lost.append(name)
                elif not same:
                    changed.append(name)
    return Selection(regions, frozenset(rejected), tuple(changed), tuple(lost))


def require_found(selection: Selection) -> None:
    """Raise if a rejected track is no longer among the tracks."""
    if lost := selection.lost:
        others = f" (nor can {len(lost) - 1:,} more)" if len(lost) > 1 else ""
        raise InputError(
            f"The rejected {lost[0]} cannot be found again{others}: no track follows its path. "
            "The tracks have changed since it was rejected, with the settings or with the "
            f"version of runtumble. Use the settings of that time, or {_AGAIN}"
        )


def set_aside(recording: Tracks, selection: Selection) -> tuple[Bools, Bools]:
    """Return which points lie outside their recording's region, and which are rejected."""
    outside = np.zeros(recording.n_points, dtype=bool)
    for source, polygons in selection.regions.items():
        from matplotlib.path import Path

        points = _points_of(recording, source)
        xy = recording.positions[points, :2]
        outside[points] = ~np.any([Path(p).contains_points(xy) for p in polygons], axis=0)
    rejected = np.zeros(recording.n_tracks, dtype=bool)
    rejected[list(selection.rejected)] = True
    return outside, rejected[recording.track_index]


def selection_summary(recording: Tracks, selection: Selection) -> list[ChoicesSummary]:
    """Return the region and the rejected tracks of each recording, as summary.json lists them."""
    return [
        {
            "file": entry["file"],
            "region": entry["region"],
            "rejected": [path["track"] for path in entry["rejected"]],
        }
        for entry in choices_from(recording, selection)["recordings"]
    ]


def selection_notes(selection: Selection) -> list[str]:
    """Return a note if rejected tracks had to be recognised by their paths."""
    if not selection.changed:
        return []
    return [
        "The tracking has changed since the choices were made, which altered "
        f"{count_of(len(selection.changed), 'rejected track')}. The tracks that now follow the "
        "same paths were rejected instead."
    ]


def describe_choices(applied: Sequence[ChoicesSummary], files: int) -> str:
    """Describe the choices for the methods paragraph of an analysis of so many `files`."""
    regions = sum(bool(each["region"]) for each in applied)
    rejected = sum(len(each["rejected"]) for each in applied)
    where = f" in {regions:,} of the {files:,} recordings" if files > 1 else ""
    tracks = f"{count_of(rejected, 'track')} {'was' if rejected == 1 else 'were'}"
    sentences = [
        regions and f"A region was chosen by hand{where}, and the points outside it were left out.",
        rejected and f"Before screening, {tracks} rejected by hand.",
    ]
    return " ".join(sentence for sentence in sentences if sentence)


def pixel_shape(settings: Mapping[str, Any]) -> Floats:
    """Return the width and height of a tracked movie's pixel, in the tracks' unit."""
    aspect, size = settings.get("pixel_aspect", 1.0), settings["pixel_size"]
    # A size that was given is the pixel's height, and one from the file is its width.
    height = 1.0 if not size else size if "pixel_size" in settings["given"] else size / aspect
    return np.array([aspect * height, height])


def _read(given: Any) -> Choices:
    """Return the checked contents of a file of choices."""
    name, content = "The value of `choices`", given
    try:
        if isinstance(given, str | os.PathLike):
            name, text = str(given), read_bytes(user_path(given), _MOST_BYTES)
            content = json.loads(text)
        stated = content.get("format") if isinstance(content, Mapping) else None
        if isinstance(stated, int) and stated > FORMAT:
            raise InputError(f"{name} is from a later version of runtumble. Upgrade runtumble.")
        return validate(content, Choices)
    except InputError:
        raise
    except ValidationError as error:
        cause = describe_invalid(error)
    except (ValueError, RecursionError):
        cause = "it is not JSON"
    raise InputError(
        f"{name} is not a file of choices ({cause}). Give one that `runtumble view` saved."
    )


def _sources_meant(recording: Tracks, entry: RecordingChoices) -> Iterable[int]:
    """Return the sources that an entry is for."""
    sources = dict(enumerate(recording.sources))
    if "file" not in entry:
        return sources
    name, series = entry["file"], entry.get("series", 1)

    def is_named(index: int) -> bool:
        own = valid_text(sources[index].name)  # it has its folder if another has the same name
        return f"/{own}".endswith(f"/{name}") or name.endswith(f"/{own}")

    checksum = entry.get("sha256")
    same = [i for i in sources if sources[i].sha256 == checksum] if checksum else list(sources)
    if len(same) > 1 or not checksum:  # a file may hold several recordings
        same = list(filter(is_named, same))
    if len(same) == 1 and _series(recording, same[0]) == series:
        return same
    if len(same) == 1:
        cause = f"series {series} of {name}, and this is series {_series(recording, same[0])}"
    elif same:
        cause = f"{name}, and several of the recordings have that name"
    elif any(map(is_named, sources)):
        cause = f"another file called {name}, or it has been changed since"
    else:
        cause = f"{name}, which is not among the recordings"
    raise InputError(f"The choices were made for {cause}. Give this recording's own, or {_AGAIN}")


def _series(recording: Tracks, source: int) -> int:
    return (recording.movies and recording.movies[source].settings.get("series")) or 1


def _pixel_size(recording: Tracks, source: int) -> float | None:
    """Return what the source's own lengths were multiplied by, or None if it states them in µm."""
    if recording.movies:
        return float(pixel_shape(recording.movies[source].settings)[1])
    given = recording.options.get("pixel_size")
    return float(given) if given else 1.0 if recording.length_unit == PIXEL else None


def _scale(recording: Tracks, source: int, entry: RecordingChoices) -> float:
    """Return the factor from an entry's lengths to those of the tracks."""
    then = entry.get("pixel_size") or (1.0 if entry["length_unit"] == PIXEL else None)
    now = _pixel_size(recording, source)
    if then and now:
        return now / then
    # A table's positions mean something else once a pixel size overrides its unit.
    overridden = entry.get("sha256") and then != now
    if entry["length_unit"] == recording.length_unit and not overridden:
        return 1.0
    made = f"a pixel size of {then:g} µm" if then else "no pixel size"
    raise InputError(
        f"The choices are in {entry['length_unit']} and were made with "
        f"{'lengths in pixels' if entry['length_unit'] == PIXEL else made}, unlike these tracks. "
        f"Give the --pixel-size of that time, if any, or {_AGAIN}"
    )


def _points_of(recording: Tracks, source: int) -> Ints:
    return np.flatnonzero((recording.source_index == source)[recording.track_index])


def _path(recording: Tracks, track: int) -> Rejected:
    span = slice(*recording.offsets[track : track + 2])
    x, y = recording.positions[span, :2].round(_DECIMALS).T.tolist()
    name = valid_text(recording.ids[track])
    return {"track": name, "frame": recording.frame[span].tolist(), "x": x, "y": y}


def _find(
    recording: Tracks, source: int, paths: Sequence[Rejected], scale: float
) -> Iterable[tuple[Ints, bool]]:
    """Yield for each path the tracks that follow it, and whether it is unchanged.

    A track that was cut is found as its pieces. One that was joined to much else is not found.
    """
    if not paths:
        return
    reach = rounding = 2 * _ROUNDING * scale
    if recording.movies:  # other settings move a cell's centre, but not out of the cell
        settings = recording.movies[source].settings
        reach = max(settings["cell_size"] / 2, 1) * pixel_shape(settings)[1]
    points, sizes = _points_of(recording, source), np.diff(recording.offsets)
    points = points[np.isin(recording.frame[points], np.concatenate([p["frame"] for p in paths]))]
    # Frames lie further apart than the reach, so only points of one frame are neighbours.
    tree = KDTree(
        np.column_stack([recording.positions[points, :2], 2 * reach * recording.frame[points]])
    )
    for path in paths:
        frames = np.array(path["frame"])
        places = np.column_stack([scale * np.array([path["x"], path["y"]]).T, 2 * reach * frames])
        near = KDTree(places).sparse_distance_matrix(tree, reach, output_type="ndarray")
        owner = recording.track_index[points[near["j"]]]
        tracks, counts = np.unique(owner[near["v"] <= rounding], return_counts=True)
        same = tracks[(counts == len(frames)) & (sizes[tracks] == len(frames))]
        # A tracker may export one track twice, of which the user rejected one.
        named = [k for k in same if valid_text(recording.ids[k]) == path["track"]]
        if len(same):
            yield np.array(named or same[:1]), True
            continue
        tracks, counts = np.unique(owner, return_counts=True)
        tracks = tracks[counts >= _LEAST_OVERLAP * sizes[tracks]]
        covered = len(np.unique(near["i"][np.isin(owner, tracks)]))
        yield tracks if covered >= _LEAST_OVERLAP * len(frames) else tracks[:0], False
