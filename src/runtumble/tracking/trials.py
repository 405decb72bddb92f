"""Trying other polarities and sizes where tracking is poor, and finding out why it is."""

from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from runtumble.io.movies.movie import Frame, Movie
from runtumble.tracking import chains
from runtumble.tracking.appearance import Appearance, appearance_of, is_finest, still_over_moving
from runtumble.tracking.background import Stretch, stretches
from runtumble.tracking.detect import SpotDetections, first_detector, given_appearance
from runtumble.tracking.follow import CLEAR_CONTRAST, LinkedCells, follow
from runtumble.tracking.link import EVEN, nearest
from runtumble.tracking.scales import TrackingOptions
from runtumble.tracking.spots import WIDTH_PER_SD, concatenated

MOST_LOST = 0.08  # of the clear cells' steps, in sound tracking
_TRIAL_FRAMES = 24
_OTHER_SIZES = (0.6, 1.7)  # times the first estimate
_LARGER_SIZES = (1.7, 3.0)  # if that is the finest, as the marks of compression make it
_CLEARLY_BETTER = 1.4  # times the merit
# Contrasts, times the noise: too little, and little enough to explain lost cells.
_FAINT_CONTRAST, _DIM_CONTRAST = 7.0, 10.0
_GROSS = 2.5  # the misfit of tracks that are not of the cells at all
_FLICKER_RATIO = 2.0  # of the still objects' contrast to that of what moves
_MARKS_REACH, _FEW_FARTHER = 3.0, 0.02  # widths of a still object, and a share of the links
_CROWDED = 0.15  # the share of cells with another within a step and two widths


class BetterAppearance(NamedTuple):
    """An appearance that gives clearly better tracks."""

    appearance: Appearance
    overrides: tuple[str, ...]  # the options that it contradicts


class Problem(NamedTuple):
    """Why a movie's tracking is poor."""

    misfit: float  # how poor, as a multiple of what is sound
    cause: str  # a clause
    remedy: str  # sentences

    @property
    def warning(self) -> str:
        """The cause and the remedy, as the user is told them."""
        return f"The tracking is poor, since {self.cause}. {self.remedy}"


def better_appearance(
    movie: Movie, fps: float, options: TrackingOptions, used: Appearance | None
) -> BetterAppearance | None:
    """Track a few frames with other polarities and sizes, and return any that does far better."""
    stretch = next(stretches(movie, fps))
    frames = list(islice(stretch.frames, _TRIAL_FRAMES))
    given_sign, given_sd = given_appearance(options)
    rivals: list[tuple[int | None, float | None]] = [(None, None)]
    if used:
        sizes = _LARGER_SIZES if is_finest(used) else _OTHER_SIZES
        rivals = [(-used.sign, given_sd), *((used.sign, used.sd * k) for k in sizes)]
        if given_sd:
            rivals[1:] = [(used.sign, None), (-used.sign, None)]
    own = _trial(stretch, frames, fps, options, used.sign, used.sd)[0] if used else 0.0
    trials = [_trial(stretch, frames, fps, options, *rival) for rival in rivals]
    merit, best = max(trials, key=lambda trial: trial[0])
    if not best or merit <= _CLEARLY_BETTER * own:
        return None
    contradicted = {
        "--cells": given_sign and given_sign != best.sign,
        "--cell-size": given_sd and given_sd != best.sd,
    }
    return BetterAppearance(best, tuple(option for option, wrong in contradicted.items() if wrong))


def follows_marks(movie: Movie, fps: float, found: SpotDetections, followed: LinkedCells) -> bool:
    """Return whether all that moves is the flicker that compression lends to still objects.

    Such marks are tiny or hard to follow, far fainter than those objects, and never leave them.
    """
    if followed.lost <= MOST_LOST and not is_finest(found.appearance):
        return False
    stretch = next(stretches(movie, fps))
    if not (still := appearance_of(stretch, None, None, moving=False)):
        return False
    labels = chains.labels_of(followed.following)
    linked = followed.following[: followed.moving] >= 0
    reach = chains.farthest(followed.spots, labels)[labels[: followed.moving]]
    farther = np.count_nonzero(linked & (reach > _MARKS_REACH * WIDTH_PER_SD * still.sd))
    return farther <= _FEW_FARTHER * linked.sum() and still_over_moving(stretch) > _FLICKER_RATIO


def problem_with_options(better: BetterAppearance) -> Problem:
    """Say which of the user's options to change."""
    sign, sd, *_ = better.appearance
    values = {
        "--cells": "dark" if sign < 0 else "bright",
        "--cell-size": f"{WIDTH_PER_SD * sd:.2g}",
    }
    return Problem(
        _GROSS,
        f"the cells do not suit the {' and '.join(better.overrides)} that you gave",
        f"A trial with {' '.join(f'{name} {values[name]}' for name in better.overrides)} gave far "
        "better tracks.",
    )


def problem_of(
    found: SpotDetections,
    followed: LinkedCells,
    options: TrackingOptions,
    better: BetterAppearance | None,
) -> Problem | None:
    """Return the cause and the remedy if too many steps are lost, or if the cells are faint."""
    lost, contrast, step = followed.lost, found.contrast, followed.motion.usual
    misfit = round(max(lost / MOST_LOST, _FAINT_CONTRAST / max(contrast, 1)), 2)
    if better and better.overrides:
        return problem_with_options(better)
    if misfit <= 1:
        return None
    cut = (
        f"In {lost:.0%} of their steps, clear cells could not be followed with confidence, so some "
        "tumbles will be missed, and some will be false."
    )
    if options.max_step and step > 0.7 * options.max_step and lost > MOST_LOST:
        cause = "the cells move farther than --max-step allows"
        return Problem(misfit, cause, f"{cut} Raise it, or leave it out.")
    if contrast < _DIM_CONTRAST:
        return Problem(
            misfit,
            "the cells are too faint, or so crowded that they hide each other",
            f"They stand out by under {_DIM_CONTRAST:g} times the noise, so many are missed and "
            "tumbles are uncertain. A lower --threshold finds more of them. Better, record with "
            "more contrast and less compression, or dilute a turbid sample.",
        )
    width = WIDTH_PER_SD * found.appearance.sd
    if options.threshold and options.threshold > CLEAR_CONTRAST[0] * contrast:
        cause = "the --threshold that you gave is near the cells' own contrast"
        return Problem(misfit, cause, f"{cut} Lower it, or leave it out.")
    # Spots that only blink make no chains, and so no crowd.
    cells = followed.spots.take(chains.in_long_chains(followed.following))
    here = cells.frame, cells.xy
    others = len(nearest(here, here, 2, step + 2 * width)[0]) / max(len(cells.frame), 1) - 1
    if others > _CROWDED:
        remedy = "Record faster, or dilute" if step > 2 * width else "Dilute"
        return Problem(
            misfit, "the movie is crowded for its frame rate", f"{cut} {remedy} the sample."
        )
    if step > 4 * width:
        return Problem(misfit, "the cells move far between frames", f"{cut} Record faster.")
    return Problem(
        misfit,
        "many spots appear and vanish",
        f"{cut} See what is ringed in the picture of the tracking. If it is not cells, raise "
        "--threshold. If one cell has several rings, raise --cell-size.",
    )


def _trial(
    stretch: Stretch,
    frames: list[Frame],
    fps: float,
    options: TrackingOptions,
    sign: int | None,
    sd: float | None,
) -> tuple[float, Appearance | None]:
    """Return the merit of the tracks that a polarity and a size give, and the whole appearance.

    The merit grows with the clear spots that are followed far, and falls steeply with lost steps.
    """
    options = replace(options, cells="dark")  # whichever is named, a trial follows no flip
    if not (first := first_detector(stretch, sign, sd, options)):
        return 0.0, None
    detector, appearance = first
    spots = concatenated([each.spots for _, each in detector.detections(frames)])
    contrast = detector.levels.cell / detector.levels.overall
    found = SpotDetections(spots, appearance, contrast, frames[0])
    numbers = np.array([frame.number for frame in frames])
    followed = follow(found, numbers, EVEN, fps, options, lambda stage, done, total: None)
    spots, labels = followed.spots, chains.labels_of(followed.following)
    good = chains.in_long_chains(followed.following, min(8, len(frames)))
    good &= chains.farthest(spots, labels)[labels] > WIDTH_PER_SD * appearance.sd
    clarity = np.sqrt(np.minimum(spots.contrast[good], CLEAR_CONTRAST[1] * contrast))
    return float(clarity.sum() * (1 - followed.lost) ** 4), appearance
