"""The turn model's dynamics within a phase, without a bias from the step.

The angle ψ hops between BINS equal bins, at the rates that the Fokker-Planck equation gives. The
chain's transition matrices over a step, half a step, a quarter and so on form a ladder, and any
part of a step is a few of its rungs. So a stiff wall costs no more than a soft one.
"""

import math
from functools import lru_cache

import numpy as np
from scipy.special import exprel

from runtumble.aliases import Floats, Singles
from runtumble.kernels.compiled import inlined
from runtumble.kernels.elementary import f32
from runtumble.kernels.philox import uniforms
from runtumble.swim.block import Block, Stream
from runtumble.turns.model import TurnModel

BINS = 256
RUNGS = 11
_STEEPEST = 1e4  # A drop of U between bins that is crossed in no time that matters.


@lru_cache(maxsize=8)
def ladder_of(model: TurnModel, step: float) -> Singles:
    """[r, a, b] is the chance of going from bin a to bin b or below in step/2^r seconds."""
    rates = _hop_rates(model)
    # Start from a time so short that a second hop is rare, and double it.
    halvings = max(RUNGS, math.ceil(math.log2(step * -rates.diagonal().min())) + 2)
    hop = rates * (step / 2**halvings)
    matrix = np.eye(BINS) + hop + hop @ hop / 2
    ladder = np.empty((RUNGS, BINS, BINS), dtype=f32)
    for rung in reversed(range(halvings)):
        matrix = matrix @ matrix
        matrix[matrix < 1e-30] = 0  # Subnormal numbers would slow the products a hundredfold.
        matrix /= matrix.sum(axis=1, keepdims=True)
        if rung < RUNGS:
            ladder[rung] = matrix.cumsum(axis=1)
    return ladder


def _hop_rates(model: TurnModel) -> Floats:
    """The chain's generator, with Scharfetter and Gummel's fluxes between neighbouring bins."""
    edges = np.cos(np.linspace(0, np.pi, BINS + 1))
    widths, centres = -np.diff(edges), (edges[1:] + edges[:-1]) / 2
    rise = np.clip(np.diff(model.potential(centres)), -_STEEPEST, _STEEPEST)
    conductance = model.D / -np.diff(centres)
    rates = np.diag(conductance / exprel(rise) / widths[:-1], 1)
    rates += np.diag(conductance / exprel(-rise) / widths[1:], -1)
    return rates - np.diag(rates.sum(axis=1))


@inlined
def deflect(cells: Block, i: int, ladders: Singles, steps: float) -> f32:
    """Let the angle evolve for a time given in steps, and return its change in radians."""
    ticks = int(steps * 2 ** (RUNGS - 1) + 0.5)
    before = cells.deflection[i]
    rung = 0
    while ticks > 0:
        while ticks < 1 << (RUNGS - 1 - rung):
            rung += 1
        ticks -= 1 << (RUNGS - 1 - rung)
        u, within, _, _ = uniforms(
            cells.key, cells.first + i, Stream.LANGEVIN.value, cells.draws[i]
        )
        cells.draws[i] += 1
        below = ladders[cells.ladder[i], rung, int(cells.deflection[i])]
        reached, stride = 0, BINS // 2
        while stride:
            reached += stride * (below[reached + stride - 1] < u)
            stride //= 2
        cells.deflection[i] = f32(reached) + f32(0.999) * within
    return (cells.deflection[i] - before) * f32(math.pi / BINS)
