"""Telling cells that do not swim from dirt, and finding text that is burnt into the picture.

An object that does not swim is a cell or dirt. Cells have the widths, lengths and contrasts that
the swimming cells show as they pass through the focus. Dirt has a far broader distribution. The
share of cells is fitted to each movie, and an object counts if it is more likely a cell than not.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import label, uniform_filter
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist
from scipy.special import pdtrc

from runtumble.aliases import Bools, Floats, Ints
from runtumble.tracking import chains
from runtumble.tracking.spots import Spots

# The sds of the kernels, in flattening and in the logs of width and contrast.
_CELL_KERNEL, _DIRT_KERNEL = np.array([[0.06, 0.05, 0.2], [0.15, 0.2, 0.5]])
_ONE_CELL = np.array([0.35, 0.07, 0.7])  # added to both, over the root of the number of examples
_MOST_EXAMPLES = 600
_AVERAGED = 4  # frames of an example, since a still object's look is nearly free of noise
_SHARE_BOUNDS = 0.05, 0.9  # so that an object's own look always matters
_LEAST_POINTS, _LEAST_SWIMMERS = 8, 3
_STRAIGHT = 4.0  # a chain's squared range over its summed squared steps, which is 1.4 in diffusion
_SLOW = 0.3  # of the swimming cells' speed
_THROUGH_FOCUS = 0.25  # the sd of the log of the contrast, beyond noise, of what crosses the focus

_CLEAR = 0.4  # of the typical contrast
_LEAST_REPEATS, _REPEAT_CHANCE = 4, 1e-5  # of chains that start at one pixel
_BLINKING = 0.05  # of the frames, in which a region must start such a chain
_TEXT_LINE = 8  # times its height: how far a line of text may go on beside its changing digits


class ReferenceCells(NamedTuple):
    """Examples of a movie's moving cells, with which the other objects are compared."""

    looks: Floats  # rows of `shape_and_contrast`
    cells: int  # from which these were taken
    basis: str  # "swimming" or "diffusing", or "none" if nothing moves


def shape_and_contrast(spots: Spots) -> Floats:
    """Return each spot's flattening, and the logs of its width and its contrast.

    Flattening tells a rod from a round speck, but makes little of how long a long rod is.
    """
    along, across = spots.sds.T
    return np.column_stack([1 - across / along, np.log(across), np.log(spots.contrast)])


def examples_and_dirt(
    spots: Spots, following: Ints, width: float, least: float
) -> tuple[ReferenceCells, Bools]:
    """Learn how the cells look, and flag the spots of the slow chains that do not look so.

    `least` is the contrast from which a cell is counted.
    """
    labels, count = chains.labels_of(following), len(following)
    points, far = np.bincount(labels, None, count), chains.farthest(spots, labels)
    steps = spots.xy.take(following, axis=0) - spots.xy
    path = np.bincount(labels, np.einsum("ij,ij->i", steps, steps) * (following >= 0), count)
    speed = far / np.maximum(points - 1, 1)
    moves = (points >= min(_LEAST_POINTS, spots.frame.max(initial=0) // 2 + 1)) & (
        far > chains.LEAST_TRAVEL * width
    )
    swims = moves & (far**2 > _STRAIGHT * path)
    if swims.any():  # dirt drifts in a straight line too, if the stage creeps
        brisk = np.quantile(speed[swims], 0.75)
        swims &= speed > _SLOW * brisk
    basis = "swimming" if swims.sum() >= _LEAST_SWIMMERS else "diffusing" if moves.any() else "none"
    cells = swims if basis == "swimming" else moves
    chosen = np.flatnonzero(cells[labels])
    chosen = chosen[:: len(chosen) // _MOST_EXAMPLES + 1]
    looks = np.zeros((len(chosen), 3))
    for _ in range(_AVERAGED):
        looks += shape_and_contrast(spots.take(chosen)) / _AVERAGED
        chosen = np.where(following[chosen] < 0, chosen, following[chosen])
    examples = ReferenceCells(looks, int(cells.sum()), basis)
    dirt = np.zeros(count, dtype=bool)
    if basis != "none":
        judged = (points > 1) & ~cells & (speed < _SLOW * np.median(speed[cells]))
        # A cell that swims along the line of sight is slow in the picture, and looks round.
        judged &= ~(moves & _crosses_focus(spots, labels, points))
        members = np.flatnonzero(judged[labels])
        sums = [
            np.bincount(labels[members], v, count)
            for v in shape_and_contrast(spots.take(members)).T
        ]
        means = np.column_stack([each[judged] for each in sums]) / points[judged, None]
        dirt[judged] = ~are_cells(means, points[judged], examples, least)
    return examples, dirt[labels]


def _crosses_focus(spots: Spots, labels: Ints, points: Ints) -> Bools:
    """Tell, at each chain's first spot, whether its contrast varies far beyond the noise."""
    level = np.log(spots.contrast)
    mean, square, noise = (
        np.bincount(labels, values, len(labels)) / np.maximum(points, 1)
        for values in (level, level**2, spots.contrast**-2)
    )
    return square - mean**2 - noise > _THROUGH_FOCUS**2


def are_cells(
    looks: Floats, frames: Ints | Floats, examples: ReferenceCells, least: float
) -> Bools:
    """Tell which objects are cells, given their looks and the frames in which each was seen."""
    if not len(looks):
        return np.zeros(0, dtype=bool)
    visible = np.exp(looks[:, 2]) >= least
    weights = (frames + 1e-9) * (visible if visible.any() else 1)
    if examples.basis == "none":
        # The clearest objects are taken for cells, with all that are about as wide.
        clarity = weights * np.exp(2 * np.minimum(looks[:, 2], np.quantile(looks[:, 2], 0.9)))
        usual = np.quantile(looks[:, 1], 0.5, weights=clarity, method="inverted_cdf")
        return np.abs(looks[:, 1] - usual) < np.log(1.6)
    doubt = _ONE_CELL / examples.cells**0.5
    as_cell = _density(looks, examples.looks, np.hypot(_CELL_KERNEL, doubt))
    ranks = (np.arange(_MOST_EXAMPLES) + 0.5) * weights.sum() / _MOST_EXAMPLES
    all_objects = looks[np.searchsorted(np.cumsum(weights), ranks)]
    as_dirt = _density(looks, all_objects, np.hypot(_DIRT_KERNEL, doubt))
    share = 0.5
    for _ in range(30):
        chance = share * as_cell / (share * as_cell + (1 - share) * as_dirt + 1e-300)
        share = float(np.clip(np.average(chance, weights=weights), *_SHARE_BOUNDS))
    return chance > 0.5


def blinking_regions(
    spots: Spots, following: Ints, width: float, contrast: float, shape: tuple[int, ...]
) -> Floats:
    """Return the left, top, right and bottom of each region that blinks, as a clock's digits do.

    Chains start there again and again at the very same pixels, far more often than at the pixels
    about them. Cells do not, however crowded they are.
    """
    if not len(following):
        return np.zeros((0, 4))
    starts = spots.contrast > _CLEAR * contrast
    starts[following[following >= 0]] = False
    xy, frames = spots.xy[starts], np.ptp(spots.frame) + 1
    pixel = max(width / 4, 1)
    places, counts = np.unique(np.rint(xy / pixel) @ [1, 1j], return_counts=True)
    often = counts >= _LEAST_REPEATS
    if not often.any():
        return np.zeros((0, 4))
    places, counts = pixel * np.column_stack([places.real, places.imag])[often], counts[often]
    nearby = KDTree(xy).query_ball_point(places, 3 * width, return_length=True)
    repeats = pdtrc(counts - 1, nearby * pixel**2 / (np.pi * (3 * width) ** 2)) < _REPEAT_CHANCE
    places, counts = places[repeats], counts[repeats]
    x, y = (places // (2 * width)).astype(int).T
    marked = np.zeros([int(size / width / 2) + 2 for size in shape])
    marked[y, x] = 1
    regions, count = label(uniform_filter(marked, 3) > 0.01)
    boxes = [
        [*places[own].min(axis=0) - 1.5 * width, *places[own].max(axis=0) + 1.5 * width]
        for own in (regions[y, x] == k + 1 for k in range(count))
        if counts[own].sum() >= max(2 * _LEAST_REPEATS, _BLINKING * frames)
    ]
    return np.reshape(boxes, (-1, 4))


def text_lines(regions: Floats, width: float) -> Floats:
    """Return the blinking regions with the rest of their lines, if they are as large as text."""
    wide, tall = (regions[:, 2:] - regions[:, :2] - 3 * width).T
    # Of some digits only the holes blink, which lie in one row.
    height = np.maximum(tall, np.minimum(wide, 4 * width))
    return regions + _TEXT_LINE * np.outer(height, [-1, 0, 1, 0])


def parts_of_markings(spots: Spots, following: Ints, attached: Bools, width: float) -> Bools:
    """Flag the chains that go nowhere and are mostly `attached` to text, a line or the like."""
    if not attached.any():
        return attached
    labels = chains.labels_of(following)
    mostly = 2 * np.bincount(labels, attached, len(labels)) > np.bincount(labels, None, len(labels))
    return (mostly & (chains.farthest(spots, labels) < 2 * chains.LEAST_TRAVEL * width))[labels]


def within(xy: Floats, regions: Floats) -> Bools:
    """Tell which points lie in any of the regions."""
    inside = np.zeros(len(xy), dtype=bool)
    for region in regions:
        inside |= ((xy >= region[:2]) & (xy <= region[2:])).all(axis=1)
    return inside


def _density(at: Floats, examples: Floats, kernel: Floats) -> Floats:
    """Return a Gaussian kernel estimate of the examples' density, up to a constant factor."""
    blocks = np.array_split(at / kernel, len(at) // 2000 + 1)
    means = [np.exp(-0.5 * cdist(b, examples / kernel, "sqeuclidean")).mean(axis=1) for b in blocks]
    return np.concatenate(means) / kernel.prod()
