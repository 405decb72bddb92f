"""A cell's phases and the distributions of their durations, as tables for the kernel.

A table of durations holds the logarithm of the quantile function against the log-odds of its level.
That is close to a straight line in both tails, so a short table reaches to one draw in 10^9.
"""

from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander
from numpy.typing import NDArray
from scipy.special import betaincinv, expit, gammainccinv, ndtri

from runtumble._jit.compiler import inlined
from runtumble._jit.math32 import exp, f32, fma, log
from runtumble.aliases import Floats, Ints, Singles
from runtumble.simulation.cell import Swimmer, chances, flicks, mean_durations, places
from runtumble.simulation.engine import langevin
from runtumble.simulation.engine.motion import Motion
from runtumble.simulation.engine.motors import motors_of
from runtumble.simulation.engine.steering import steering_of, timing_power
from runtumble.simulation.turn_specs import QUANTILES, Langevin, Rate, quantiles

_NODES = 512
_SPARSE_NODES = 100
_LOWEST, _HIGHEST = -23.0, 17.0  # Just beyond the log-odds of any uniform that is drawn.
_SURVIVAL = expit(np.linspace(_LOWEST, _HIGHEST, _NODES))
_DENSITY = (_NODES - 1) / (_HIGHEST - _LOWEST)
_NORMAL_SCORES = ndtri(_SURVIVAL).astype(f32)

FOREVER = f32(1e30)  # steps

PHASE = np.dtype(
    [
        ("mean", "f4"),  # steps
        ("is_run", "?"),
        ("turns", "?"),
        ("turns_at_rate", "?"),  # `angles` are then in rad per step
        ("place", "i4"),  # in the cycle, which alternatives share
        ("following", "i4"),  # the first phase of the next place
        ("chance", "f4"),  # of being picked at its place
        ("cumulative_chance", "f4"),  # of it or an alternative before it
        ("axis_diffusion", "f4"),
        ("timing_power", "f4"),
        ("speed_factor", "f4"),
        ("speed_factor_range", "f4"),
        ("rotational_diffusion", "f4"),
        ("diffusion", "f4"),
        ("turn_correlation", "f4"),
        ("turn_coupling", "f4"),
        ("langevin_table", "i4"),  # its number, or −1
        ("reversal", "i4"),  # for a flick, the phase whose turn is made if it fails; else −1
        ("durations", "f4", _NODES),
        ("durations_under_way", "f4", _NODES),
        ("angles", "f4", QUANTILES + 1),
    ],
    align=True,
)
_AS_STATED = (
    *("speed_factor", "speed_factor_range", "axis_diffusion"),
    *("rotational_diffusion", "diffusion", "turn_correlation", "turn_coupling"),
)


class Cycle(NamedTuple):
    """A cell's phases as tables, and the linked functions that they need."""

    phases: NDArray[Any]  # Records of the type PHASE.
    langevin_tables: langevin.TransitionTables  # One transition table for each Langevin phase.
    deflector: int  # The address of the function that draws from them, or 0 if there are none.
    places: Ints  # The first phase of each place in the cycle.
    steerer: int  # The address of the function in `steering`, or 0 if it is not needed.
    steering: NDArray[Any]  # Its constants.
    driver: int  # The address of the function in `motors`, or 0 if it is not needed.
    motors: NDArray[Any]  # Its constants.


def cycle_of(swimmer: Swimmer, motion: Motion) -> Cycle:
    """Return a cell's phases as tables, and compile the functions that they need."""
    step = motion.step
    rows = np.zeros(len(swimmer.phases), PHASE)
    langevin_tables: list[langevin.TransitionTables] = []
    for row, phase, duration in zip(rows, swimmer.phases, mean_durations(swimmer), strict=True):
        row["mean"] = min(duration / step, float(FOREVER))
        row["is_run"] = phase.kind == "run"
        row["turns"] = phase.turn is not None
        for name in _AS_STATED:
            row[name] = getattr(phase, name)
        tables = duration_tables(phase.duration_law, phase.shape, phase.exponent)
        row["durations"], row["durations_under_way"] = tables
        row["timing_power"] = timing_power(phase.turn_timing)
        row["langevin_table"] = -1
        if isinstance(phase.turn, Langevin):
            row["langevin_table"] = len(langevin_tables)
            langevin_tables.append(langevin.transition_table(phase.turn.to_model(), step))
        elif isinstance(phase.turn, Rate):
            row["turns_at_rate"], row["angles"] = True, phase.turn.quantiles() * step
        elif phase.turn:
            row["angles"] = quantiles(phase.turn)
    rows["reversal"] = -1
    for flick, reversal in flicks(swimmer).items():
        rows["reversal"][flick] = reversal
    shape = (len(langevin_tables), langevin.LEVELS, langevin.BINS, langevin.BINS)
    deflector = langevin.deflector().address if langevin_tables else 0
    return Cycle(
        rows,
        np.array(langevin_tables, dtype=np.uint32).reshape(shape),
        deflector,
        _link_places(rows, swimmer),
        *steering_of(swimmer, motion),
        *motors_of(swimmer, motion),
    )


@lru_cache(maxsize=64)
def duration_tables(law: str, shape: float | None, exponent: float | None) -> tuple[Floats, Floats]:
    """Return two tables of a distribution with mean 1: for any phase, and for one under way.

    The second is weighted by length, since a long phase is the more likely to be under way.
    """
    if law == "fixed":
        return np.zeros(_NODES), np.zeros(_NODES)
    if exponent is None:
        if shape is None:
            return np.log(gammainccinv(1, _SURVIVAL)), np.log(gammainccinv(2, _SURVIVAL))
        # A calibration tries hundreds of shapes, so a few exact values are interpolated.
        survival, weights = _sparse_nodes()
        plain, weighted = np.log(gammainccinv([[shape], [shape + 1]], survival) / shape)
        return weights @ plain, weights @ weighted
    # Lomax's distribution: the density goes as (1 + t/scale)^−exponent.
    scale = exponent - 2
    plain = scale * np.expm1(-np.log(_SURVIVAL) / (exponent - 1))
    share = np.maximum(betaincinv(scale, 2, _SURVIVAL), 1e-30)
    return np.log(plain), np.log(scale * (1 - share) / share)


@inlined
def pick_alternative(cycle: Cycle, first: int, u: f32) -> int:
    """Return the number of the phase that `u` picks at the place that starts with phase `first`."""
    while u > cycle.phases[first].cumulative_chance:
        first += 1
    return first


@inlined
def draw_duration(table: Singles, u: f32) -> f32:
    """Return the duration, in means, that the share `u` of phases outlast."""
    return exp(_look_up(table, u))


@inlined
def correlated(outlasting: f32, u: f32, correlation: f32) -> f32:
    """Return a uniform number made of `u` that rises with a duration, by the Gaussian copula."""
    longer, own = -_look_up(_NORMAL_SCORES, outlasting), _look_up(_NORMAL_SCORES, u)
    z = fma(correlation, longer, np.sqrt(fma(-correlation, correlation, 1.0)) * own)
    # The normal distribution function to 1.4e-4 (Bowling and others 2009).
    return min(f32(1) / (f32(1) + exp(-z * fma(z * z, 0.07056, 1.5976))), f32(1 - 2.0**-23))


@inlined
def level_index(u: f32) -> f32:
    """Return the fractional index of the level `u` in a table of durations, from its log-odds."""
    return fma(log(u / (f32(1) - u)), _DENSITY, -_LOWEST * _DENSITY)


@inlined
def interpolate(table: Singles, place: f32) -> f32:
    """Return a table's value at a fractional index, which must lie below its last."""
    below = np.uint32(place)
    return fma(place - f32(below), table[below + 1] - table[below], table[below])


def _link_places(rows: NDArray[Any], swimmer: Swimmer) -> Ints:
    """Fill in the order of the phases and their chances, and return the first of each place."""
    cycle = places(swimmer)
    firsts = np.array([place[0] for place in cycle], np.int64)
    rows["chance"] = chances(swimmer)
    for number, place in enumerate(cycle):
        rows["place"][place], rows["following"][place] = number, firsts[(number + 1) % len(cycle)]
        cumulative = np.cumsum(rows["chance"][place])
        rows["cumulative_chance"][place] = cumulative / cumulative[-1]
    return firsts


@cache
def _sparse_nodes() -> tuple[Floats, Floats]:
    """Return Chebyshev's points among the levels, and the weights that give a table from them."""
    points = chebpts1(_SPARSE_NODES)
    dense, sparse = (chebvander(x, _SPARSE_NODES - 1) for x in (np.linspace(-1, 1, _NODES), points))
    survival = expit(_LOWEST + (_HIGHEST - _LOWEST) * (points + 1) / 2)
    return survival, dense @ np.linalg.inv(sparse)


@inlined
def _look_up(table: Singles, u: f32) -> f32:
    """Return a table's value at the level `u`."""
    return interpolate(table, level_index(u))
