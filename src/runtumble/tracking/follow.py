"""From a movie's spots to its cells: joining, linking, and leaving out what is not a cell."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from runtumble.aliases import Bools, Floats, Ints, Progress
from runtumble.tracking import bodies, chains, dirt
from runtumble.tracking.detect import SpotDetections
from runtumble.tracking.link import FrameTimes, StepModel, link
from runtumble.tracking.scales import TrackingOptions
from runtumble.tracking.spots import WIDTH_PER_SD, Spots, concatenated, edge_distance
from runtumble.tracking.timeline import in_frames

# Of the typical contrast. Fainter cells are lost as they leave the focus; stronger spots are dirt.
CLEAR_CONTRAST = (0.6, 2.0)
_GAP_SECONDS, _GAP_FRAMES = 0.2, (3, 20)  # the longest gap that is bridged, and its bounds
_MARK_SECONDS = 0.5  # a faint chain that lasts longer is judged by its look


class LinkedCells(NamedTuple):
    """The cells of a movie. The still ones come last, and frames count those of the timeline."""

    spots: Spots
    following: Ints
    moving: int  # how many of the spots were linked, and not taken from the background
    motion: StepModel
    lost: float  # the share of clear cells' steps that were not followed
    basis: str  # what tells cells from dirt: "swimming" or "diffusing" cells, "labels" or "none"
    dirt: Spots  # the objects that were not counted, as seen in the shown frame
    blinking: Floats  # the left, top, right and bottom of each region that was left out


def longest_gap(fps: float) -> int:
    """Return the most missed frames across which a cell is followed."""
    return int(np.clip(_GAP_SECONDS * fps, *_GAP_FRAMES))


def follow(
    found: SpotDetections,
    numbers: Ints,
    clock: FrameTimes,
    fps: float,
    options: TrackingOptions,
    progress: Progress,
) -> LinkedCells:
    """Follow the cells through the frames with these `numbers`."""
    shape, width = found.shown.pixels.shape, WIDTH_PER_SD * found.appearance.sd
    spots, gap, contrast = in_frames(found.spots, numbers), longest_gap(fps), found.contrast
    if options.labels:
        following, motion = link(spots, shape, options.max_step, progress, clock)
        following = chains.without_short_chains(following)
        lost = _lost_fraction(spots, following, motion, shape, contrast, clock)
        following = chains.bridged(spots, following, motion, shape, gap, clock)
        no_dirt = spots.take(slice(0)), np.zeros((0, 4))
        return LinkedCells(spots, following, len(following), motion, lost, "labels", *no_dirt)

    spots, attached, known = bodies.whole_cells(spots, width, fps)
    following, motion = link(spots, shape, options.max_step, progress, clock)
    blinking = dirt.blinking_regions(spots, following, width, contrast, shape)
    if len(blinking):
        outside = ~dirt.within(spots.xy, blinking)
        spots, attached = spots.take(outside), attached[outside]
        following, motion = link(spots, shape, options.max_step, progress, clock)
    following = chains.without_short_chains(following)
    brief = max(round(_MARK_SECONDS * fps), 8)
    marks = chains.compression_marks(spots, following, width, contrast, brief)
    following = chains.without(following, marks)
    least = 0.0 if options.threshold else chains.least_contrast(contrast, 0)
    examples, unlike = dirt.examples_and_dirt(spots, following, width, least)
    text = dirt.text_lines(blinking, width)
    attached |= dirt.within(spots.xy, text)
    unlike |= dirt.parts_of_markings(spots, following, attached, width)
    following = chains.without(following, unlike)
    following = chains.without(following, chains.merged(spots, following, width, 2 * gap, clock))
    lost = _lost_fraction(spots, following, motion, shape, contrast, clock, unlike)
    following = bodies.without_partial_cells(spots, following, width, shape)
    if not options.threshold:
        least = chains.least_contrast(contrast, lost)
        following = chains.without(following, chains.out_of_focus(spots, following, least))
    following = chains.bridged(spots, following, motion, shape, gap, clock)

    still, onward, specks = _still_cells(found, numbers, known, examples, least, text)
    shown = np.searchsorted(numbers, found.shown.number, side="right") - 1
    return LinkedCells(
        concatenated([spots, still]),
        np.append(following, np.where(onward < 0, -1, onward + len(following))),
        len(following),
        motion,
        lost,
        examples.basis,
        concatenated(
            [spots.take(unlike & (spots.frame == shown) & (spots.contrast > least)), specks]
        ),
        blinking,
    )


def _still_cells(
    found: SpotDetections,
    numbers: Ints,
    known: bodies.KnownBodies,
    examples: dirt.ReferenceCells,
    least: float,
    text: Floats,
) -> tuple[Spots, Ints, Spots]:
    """Return the spots of the still cells, their links, and the dirt in the shown frame."""
    width, nothing = WIDTH_PER_SD * found.appearance.sd, found.spots.take(slice(0))
    parts, seen, identities, count = [nothing], [], [np.zeros(0, dtype=np.int64)], 0
    for still in found.still:
        spots, kept = bodies.whole_still_cells(still.spots, width, known)
        counted = (spots.contrast >= least) & ~dirt.within(spots.xy, text)
        spots, before = spots.take(counted), parts[-1]
        # An object is the one that was at its place in the stretch before.
        distance, nearest = KDTree(before.xy).query(spots.xy, distance_upper_bound=width / 2)
        same = np.isfinite(distance) & (np.bincount(nearest)[nearest] == 1)
        fresh = count + np.arange(len(same))
        identities.append(np.where(same, np.append(identities[-1], 0)[nearest], fresh))
        count += len(same)
        parts.append(spots)
        seen.append(still.shifts[:, kept[counted]])
    if not count:
        return nothing, identities[0], nothing
    ids, identity = np.unique(np.concatenate(identities), return_inverse=True)
    frames = np.concatenate([np.isfinite(shifts[..., 0]).sum(axis=0) for shifts in seen]) + 1e-6
    total = np.bincount(identity, frames)
    looks = [
        np.bincount(identity, frames * v) / total
        for v in dirt.shape_and_contrast(concatenated(parts)).T
    ]
    is_cell = np.zeros(count, dtype=bool)
    is_cell[ids] = dirt.are_cells(np.column_stack(looks), total, examples, least)

    cells, owners, specks = [], [], nothing
    for still, spots, shifts, own in zip(found.still, parts[1:], seen, identities[1:], strict=True):
        shown = np.isfinite(shifts[..., 0]) & is_cell[own] & np.isin(still.frames, numbers)[:, None]
        frame, which = np.nonzero(shown)
        place = np.searchsorted(numbers, still.frames[frame])
        xy = spots.xy[which] + shifts[frame, which]
        cells.append(spots.take(which)._replace(frame=place, xy=xy))
        owners.append(own[which])
        if found.shown.number in still.frames:
            specks = spots.take(~is_cell[own])
    owner = np.concatenate(owners)
    order, following = np.argsort(owner, kind="stable"), np.full(len(owner), -1)
    following[order[:-1]] = np.where(np.diff(owner[order]) == 0, order[1:], -1)
    return concatenated(cells), following, specks


def _lost_fraction(
    spots: Spots,
    following: Ints,
    motion: StepModel,
    shape: tuple[int, ...],
    contrast: float,
    clock: FrameTimes,
    ignored: Bools | bool = False,
) -> float:
    """Return the share of clear spots that should have a successor and were given none."""
    inside, duration = edge_distance(spots.xy, shape), clock.after(spots.frame)
    due = (
        (spots.contrast > CLEAR_CONTRAST[0] * contrast)
        & (spots.contrast < CLEAR_CONTRAST[1] * contrast)
        & (inside > np.minimum(motion.usual * duration + 3, min(shape) / 4))
        & (duration <= clock.longest)
        & np.isin(spots.frame + 1, spots.frame)
        & np.logical_not(ignored)
    )
    return float(np.mean(following[due] < 0)) if due.any() else 0.0
