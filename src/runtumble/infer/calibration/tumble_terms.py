"""Statistics of a film's tumbles: how many, how long, how far they turn and how they slow."""

import math
from collections.abc import Iterator

import numpy as np

from runtumble.infer.calibration.moments import Term
from runtumble.infer.calibration.view import View, later
from runtumble.infer.pattern import REVERSAL
from runtumble.infer.quantities.motility import LARGE_TURN
from runtumble.tracks.geometry import chords, frames_in

_SLOWEST = np.float32(0.2)  # of a cell's speed; keeps the logarithm of a standstill finite


def rates(view: View) -> Iterator[Term]:
    """What the network expects. These are nearly the reported quantities, so they weigh most."""
    nearly_true = {"onsets": view.onset, "large onsets": view.large_onset, "tumbling": view.share}
    yield from view.means(view.margin > 0, 0.01, nearly_true, log=True)
    yield from view.means(view.margin > 0, 0.01, {"turning": view.angle}, log=True)
    found = {"found onsets": view.found, "sure onsets": view.found * view.touched**2}
    yield from view.means(view.margin > 0, 0.03, found, log=True)


def durations(view: View) -> Iterator[Term]:
    events, setting = view.events, view.setting
    for name, chosen, usual, levels in (
        ("run", ~events.tumble, setting.run_time, (0.25, 0.6, 1.3)),
        ("tumble", events.tumble, setting.tumble_time, (0.6, 1.1, 2.2)),
    ):
        seconds = view.event_sums(chosen * events.duration)
        ended = view.event_sums(chosen & events.ended)
        yield Term(f"{name} time", seconds, ended, 0.02, log=True)
        whole = chosen & events.complete
        for level in levels:
            longer = np.clip((events.duration - level * usual) * view.tracks.fps + 0.5, 0, 1)
            sums = view.event_sums(longer * whole), view.event_sums(whole)
            yield Term(f"{name}s over {level}", *sums, 0.01)


def clustering(view: View) -> Iterator[Term]:
    """How much the rate of tumbling differs between times and between cells."""
    setting, share = view.setting, view.share
    for cycles in (0.25, 0.6, 1.5, 3.5):
        lag = frames_in(cycles * (setting.run_time + setting.tumble_time), view.tracks)
        again = {f"tumbling again at {cycles}": later(share, lag)}
        yield from view.means(share * (view.ahead >= lag), 0.02, again, log=True)

    # How far the cells' counts of tumbles scatter beyond chance.
    counts, points = view.sums(view.onset), np.diff(view.tracks.offsets)
    expected = points * (counts.sum() / points.sum())
    yield Term("count scatter", np.abs(counts - expected), np.sqrt(expected), 0.04, log=True)
    # And whether those that tumble more often turn further.
    further = view.sums(view.angle) - counts * (view.angle.sum() / view.onset.sum())
    yield Term("frequent turns", np.tanh(counts / expected - 1) * further, counts, 0.001)


def angles(view: View) -> Iterator[Term]:
    events = view.events
    angle, turns = np.where(events.turns, events.angle, 0), view.event_sums(events.turns)
    yield Term("angle", view.event_sums(angle), turns, 0.01, log=True)
    for level in (15, 35, 70, 110, 150, 167):
        wider = np.clip((np.degrees(angle) - level) / 10 + 0.5, 0, 1)
        yield Term(f"turns over {level}", view.event_sums(wider), turns, 0.01)
    longer = np.tanh(events.duration / view.setting.tumble_time - 1) * (angle - 1) * events.turns
    yield Term("long turns", view.event_sums(longer), turns, 0.01)
    large = view.event_sums(
        np.clip((np.degrees(angle) - math.degrees(LARGE_TURN)) / 10 + 0.5, 0, 1)
    )
    yield Term("large turns", large, view.event_sums(events.duration), 0.01, log=True)


def dips(view: View) -> Iterator[Term]:
    """The shape of the dip in speed gives a tumble's depth, and the lags of fall and recovery."""
    beat, touched = view.beat, view.touched
    bend = view.bends(beat)
    pace = bend.ahead / view.cell_speed
    deep = later(touched, -beat) * touched * later(touched, beat) * (view.margin >= beat)
    within = {"deep pace": pace, "deep spread": np.abs(pace - 0.45), "deep bend": bend.cosine}
    yield from view.means(deep, 0.015, within)
    inside = view.margin >= beat
    yield from view.means(view.onset * inside, 0.015, {"onset bend": bend.cosine})
    doubt = {"doubt": 1 - touched, "deep share": later(deep, 1)}
    yield from view.means(touched * inside, 0.015, doubt)

    # Differences of logarithms, in which a cell's own speed and its projection cancel.
    level = np.log(pace + _SLOWEST)
    ending = np.maximum(touched - later(touched, 1), 0)
    for name, weights, beats in (
        ("fall", view.onset, (-5, -3, -2, -1, 0, 1)),
        ("recovery", ending, (-1, 0, 1, 2, 4, 7)),
    ):
        levels = np.diff([later(level, k * beat) for k in beats], axis=0)
        fits = (view.behind >= -beats[0] * beat) & (view.ahead > beats[-1] * beat + beat)
        steps = {f"{name} {k}": change for k, change in zip(beats, levels, strict=False)}
        yield from view.means(weights * fits, 0.015, steps)
    # Whatever the network says, turning comes before the slowest point if the speed lags.
    lead = {"turn lead": pace - bend.behind / view.cell_speed}
    yield from view.means((1 - view.bends(2 * beat).cosine) * (view.margin > beat), 0.015, lead)


def directions(view: View) -> Iterator[Term]:
    """Forward and backward runs, told apart by the turn that ends or begins them."""
    events = view.events
    reversal = events.turns & (np.nan_to_num(events.angle) > REVERSAL)
    speed = np.nan_to_num(events.speed) * events.duration
    for name, turn in (("forward", reversal), ("backward", events.turns & ~reversal)):
        runs = ~events.tumble & events.ended & later(turn, 1)
        seconds = view.event_sums(runs * events.duration)
        yield Term(f"{name} time", seconds, view.event_sums(runs), 0.01, log=True)
        yield Term(f"{name} speed", view.event_sums(runs * speed), seconds, 0.005, log=True)


def bias(view: View) -> Iterator[Term]:
    """Drift up a gradient, and how the chance of a tumble depends on the heading before it."""
    up = np.array(view.setting.gradient, np.float32)
    behind = up @ chords(view.whole, view.beat)[0, : len(up)]
    yield from view.means(view.behind > 0, 0.002, {"drift": behind / view.step})
    heading = later(behind / view.cell_speed, -view.beat)
    # Less the mean rate, so that chance in the headings themselves drops out.
    excess = view.onset / view.onset.mean() - 1
    yield from view.means(view.behind >= 2 * view.beat, 0.002, {"heading": heading * excess})
