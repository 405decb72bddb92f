"""Reading any tracker's export, or a DataFrame, as Tracks."""

import os
from collections import Counter
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from runtumble.errors import InputError
from runtumble.io import limits
from runtumble.io.assemble import assemble
from runtumble.io.inputs import checksum, user_path
from runtumble.io.lengths import Scale
from runtumble.io.points import Points
from runtumble.io.tables.columns import Choices, GivenChoices, parse_choices
from runtumble.io.tables.open_table import open_frame
from runtumble.io.trackers.dialect import COMMON_NAMES
from runtumble.io.trackers.recognise import (
    files_of,
    points_of_file,
    points_of_folder,
    points_of_table,
)
from runtumble.messages import count_of, merged
from runtumble.tracks.table import Source, Tracks, pool

Readable: TypeAlias = str | os.PathLike[str] | pd.DataFrame


def read_tracks(
    source: Readable | Iterable[Readable],
    *,
    fps: float | None = None,
    pixel_size: float | None = None,
    columns: GivenChoices | str | None = None,
    z_step: float | None = None,
) -> Tracks:
    """Read tracks from a tracker's export or a DataFrame. A list of them is a set of replicates.

    The format is recognised by content: TrackMate, trackpy, MOSAIC, Imaris, MTrackJ, ISBI, Manual
    Tracking, YSMR, SwimTracker, u-track, Taute's 3D tracker, GEFF, or a plain `track,t,x,y[,z]`
    table in s and µm, as text, Excel, Parquet, NumPy or MATLAB. A table may also have columns, or
    a row of x and a row of y, for each track. A folder with one file for each track is one
    recording.

    Parameters
    ----------
    source : path, DataFrame, or a list of them
        The file, folder or table to read.
    fps : float, optional
        The frame rate, in frames/s. It is needed where the source only counts frames, and it
        overrides the source's times.
    pixel_size : float, optional
        The size of a pixel, in µm. It overrides the source's unit. Without it, positions in pixels
        stay in pixels.
    columns : mapping or str, optional
        Which column is which, by title or by number from 1, as in
        `{"track": "Cell", "frame": "Slice"}` or `"track=Cell,frame=Slice"`.
    z_step : float, optional
        The distance between slices, in µm, where z counts them. Without it, z is scaled like x
        and y.

    Returns
    -------
    Tracks
        The tracks, sorted. Their `notices` say what was left out, assumed or overridden.

    Raises
    ------
    InputError
        If the source is unreadable or ambiguous, or an argument is out of range.

    Examples
    --------
    >>> import runtumble as rt
    >>> import pandas as pd
    >>> spots = pd.DataFrame({"Cell": "a", "Slice": [0, 1, 2], "X": [10, 12, 15], "Y": [4, 6, 6]})
    >>> tracks = rt.read_tracks(spots, fps=20, pixel_size=0.5, columns="track=Cell,frame=Slice")
    >>> tracks.t.tolist()
    [0.0, 0.05, 0.1]
    >>> tracks.positions.tolist()
    [[5.0, 2.0], [6.0, 3.0], [7.5, 3.0]]
    """
    check_range("The frame rate (--fps)", fps, limits.FPS)
    check_range("The pixel size (--pixel-size)", pixel_size, limits.PIXEL_SIZE)
    check_range("The z step (--z-step)", z_step, limits.PIXEL_SIZE)
    choices = parse_choices(columns, [*COMMON_NAMES, "rows"])
    sources = sources_of(source)
    recordings = []
    for item, name in zip(sources, distinct_names(sources), strict=True):
        found, sha256 = _read(item, name, choices)
        prefix = f"{name}/" if len(sources) > 1 else ""
        for points in found:
            origin = Source(
                prefix + points.recording if points.recording else name, points.format, sha256
            )
            recordings.append(assemble(points, origin, fps, Scale(pixel_size, z_step)))
    named = ",".join(f"{role}={title or 'none'}" for role, title in choices.items())
    given = {"fps": fps, "pixel_size": pixel_size, "z_step": z_step}
    options: dict[str, float | str] = {key: float(value) for key, value in given.items() if value}
    if named:
        options["columns"] = named
    return replace(as_replicates(recordings), options=options)


def as_replicates(recordings: list[Tracks]) -> Tracks:
    """Pool the recordings as replicates.

    Each notice gets the name of its recording, and one that many share is given once.
    """
    notices = merged([(recording.sources[0].name, recording.notices) for recording in recordings])
    return replace(
        pool(recordings),
        notices=(*notices, *_notices_on_copies(recordings), *_notices_on_single_tracks(recordings)),
    )


def check_range(what: str, value: float | None, bounds: tuple[float, float]) -> None:
    """Raise unless `value` is None or a number within `bounds`. The message starts with `what`."""
    low, high = bounds
    if value is not None and not (isinstance(value, Real) and low <= value <= high):
        raise InputError(
            f"{what} must be a positive number from {low:g} to {high:g}, not {value!r}."
        )


def sources_of(source: Any) -> list[Path | pd.DataFrame]:
    """Return one source or several as a list, and refuse a path that is given twice."""
    is_one = isinstance(source, str | pd.DataFrame) or not isinstance(source, Iterable)
    items = [source] if is_one else list(source)
    if not items or not all(isinstance(item, str | os.PathLike | pd.DataFrame) for item in items):
        raise InputError("read_tracks needs a path or a DataFrame, or a list of them.")
    sources = [item if isinstance(item, pd.DataFrame) else user_path(item) for item in items]
    paths = Counter(os.path.realpath(item) for item in sources if isinstance(item, Path))
    for path, count in paths.items():
        if count > 1:
            raise InputError(f"{path} is given twice, which would count its cells twice.")
    return sources


def distinct_names(sources: list[Path | pd.DataFrame]) -> list[str]:
    """Return the sources' file names, each with as many folders as tell it from the others."""
    paths = {
        i: Path(os.path.abspath(s)).parts for i, s in enumerate(sources) if isinstance(s, Path)
    }

    def name(i: int) -> str:
        if i not in paths:
            return "DataFrame" if len(sources) == 1 else f"DataFrame {i + 1}"
        others = [parts for j, parts in paths.items() if j != i]
        depth = 1
        while depth < len(paths[i]) and any(o[-depth:] == paths[i][-depth:] for o in others):
            depth += 1
        return Path(*paths[i][-depth:]).as_posix()

    return [name(i) for i in range(len(sources))]


def _notices_on_single_tracks(recordings: list[Tracks]) -> Iterator[str]:
    """Yield a notice if the files look like the tracks of one recording, not like replicates."""
    if len(recordings) > 2 and all(recording.n_tracks == 1 for recording in recordings):
        yield (
            f"Each of the {len(recordings):,} files holds one track, yet counts as a replicate "
            "recording. If they are the tracks of one recording, give their folder instead."
        )


def _notices_on_copies(recordings: list[Tracks]) -> Iterator[str]:
    """Yield a notice if a recording has the same size and first positions as an earlier one."""
    first_names: dict[tuple[int, bytes], str] = {}
    copies = []
    for recording in recordings:
        name = recording.sources[0].name
        fingerprint = (recording.n_points, recording.positions[:100].tobytes())
        original = first_names.setdefault(fingerprint, name)
        if original != name:
            copies.append(f"{name} seems to be a copy of {original}, so its cells count twice.")
    if copies:
        others = f" So do those of {count_of(len(copies) - 1, 'more file')}."
        yield copies[0] + (others if len(copies) > 1 else "")


def _read(
    item: Path | pd.DataFrame, name: str, choices: Choices
) -> tuple[list[Points], str | None]:
    """Return the points of each recording in a source, and its checksum if it is on disk."""
    if not isinstance(item, Path):
        return points_of_table(open_frame(item, name), choices), None
    is_folder = os.path.isdir(item)
    files = files_of(item) if is_folder else [item]
    read = points_of_folder if is_folder else points_of_file
    with ThreadPoolExecutor(1) as background:
        sha256 = background.submit(checksum, files)
        return read(item, choices), sha256.result()
