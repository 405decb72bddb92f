"""One pass through a movie, which keeps only its spots and one frame."""

from typing import NamedTuple

import numpy as np

from runtumble.aliases import Progress
from runtumble.errors import InputError
from runtumble.formats.limits import refuse_over
from runtumble.formats.movies.movie import Frame, Movie
from runtumble.tracking.appearance import WIDTH_PER_SD, Appearance, appearance_of
from runtumble.tracking.background import stretches
from runtumble.tracking.options import SIGNS, Options
from runtumble.tracking.spots import Finder, Spots

MAX_SPOTS = 50_000_000


class Sighting(NamedTuple):
    spots: Spots
    appearance: Appearance
    contrast: float  # of a swimming cell in focus, times the noise
    frames: int
    shown: Frame  # in the report


def sight(movie: Movie, fps: float, options: Options, progress: Progress) -> Sighting:
    stage, parts, total = f"Finding the cells in {movie.name}", [], 0
    appearance, shown, frames = None, None, 0
    contrasts = []
    show_at = min(max(2 * fps, 64), (movie.length or 128) / 2)
    sign, sd = (
        SIGNS.get(options.cells or ""),
        options.cell_size and options.cell_size / WIDTH_PER_SD,
    )
    progress(stage, 0, movie.length)
    for stretch in stretches(movie, fps):
        # Until something moves, each stretch is asked afresh.
        appearance = appearance or appearance_of(stretch, sign, sd)
        finder = Finder(stretch, appearance, options.threshold) if appearance else None
        found = []
        for frame in stretch.frames:
            frames = frame.number + 1
            if finder:
                found.append(finder.find(frame))
                total += len(found[-1].frame)
                refuse_over(MAX_SPOTS, total, "spots", movie.name)
                if not shown or frame.number <= show_at:
                    shown = frame
            progress(stage, frames, movie.length and max(movie.length, frames))
        if finder:
            parts.append(_joined(found))
            contrasts.append(finder.levels.contrast)
    if not (appearance and shown and total):
        raise nothing_moves(movie.name)
    return Sighting(_joined(parts), appearance, float(np.median(contrasts)), frames, shown)


def nothing_moves(name: str) -> InputError:
    return InputError(
        f"No moving cells were found in {name}; cells that never move count as background. If you "
        "see some swim, they are too faint or too crowded to stand out: give --cells dark or "
        "bright, --cell-size, and a lower --threshold."
    )


def _joined(parts: list[Spots]) -> Spots:
    return Spots(*map(np.concatenate, zip(*parts, strict=True)))
