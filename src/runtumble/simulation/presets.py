"""Model cells from the literature, as the tables of a scenario file.

Each description says which numbers are measurements, and which are only plausible.
"""

from typing import Any

from runtumble.turns.model import PRESETS as TURN_MODELS

_Table = dict[str, Any]


def _turn_model(law: str, preset: str) -> _Table:
    """Return the table of a turn that takes its parameters from a preset of the turn model."""
    return {"law": law, **dict(zip(("gamma", "delta", "rho"), TURN_MODELS[preset], strict=True))}


def _run(seconds: float, rotational_diffusion: float, **more: Any) -> _Table:
    return {"kind": "run", "duration": seconds, "rotational_diffusion": rotational_diffusion} | more


def _tumble(seconds: float, turn: _Table) -> _Table:
    return {"kind": "tumble", "duration": seconds, "turn": turn}


def _swimmer(speed: float, *phases: _Table) -> _Table:
    return {"speed": speed, "phases": phases}


_ECOLI = _swimmer(20, _run(0.86, 0.062), _tumble(0.14, _turn_model("turn-model", "tumble")))
_REVERSAL = {"law": "narrow", "centre_deg": 180, "width_deg": 15}
_FLICK = {"law": "narrow", "centre_deg": 90, "width_deg": 20}

PRESETS: dict[str, _Table] = {
    "ecoli": {
        "description": (
            "Escherichia coli: run and tumble.\n"
            "Run and tumble times: Berg and Brown, Nature (1972).\n"
            "Turn angles: the stationary distribution at point T of Fier, Hansmann and Buceta,\n"
            "Soft Matter (2017).\n"
            "Speed and rotational diffusion: the model of Sneddon, Pontius and Emonet (2012)."
        ),
        "swimmer": _ECOLI,
    },
    "ecoli-langevin": {
        "description": (
            "Escherichia coli, with one Langevin equation driving both phases.\n"
            "Points R and T of Fier, Hansmann and Buceta, Soft Matter (2017).\n"
            "A tumble stops before it settles, so it turns less than in the preset ecoli.\n"
            "Times and speed are those of that preset."
        ),
        "swimmer": _swimmer(
            20,
            _run(0.86, 0, turn=_turn_model("langevin", "run")),
            _tumble(0.14, _turn_model("langevin", "tumble")),
        ),
    },
    "ecoli-motors": {
        "description": (
            "Escherichia coli, whose runs and tumbles arise from motors that switch at random.\n"
            "It tumbles while any runs backwards, and turns further the more do: the veto model,\n"
            "after Turner, Ryu and Berg, J. Bacteriol. (2000). The numbers are illustrative."
        ),
        "swimmer": _swimmer(
            20,
            {"kind": "run", "rotational_diffusion": 0.062},
            {
                "kind": "tumble",
                "speed_factor": 0.4,
                "turn": {"law": "rate", "rate_deg": 500, "rate_cv": 0.3},
            },
        )
        | {
            "motors": {
                "count": 4,
                "forward_time": 3.44,
                "backward_time": 0.13,
                "turn_ratio": 3,
                "speed_ratio": 0,
            }
        },
    },
    "ecoli-chemotaxis": {
        "description": (
            "The preset ecoli, climbing an exponential gradient of methyl-aspartate.\n"
            "Pathway: Tu, Shimizu and Berg (2008) and Kalinin and others (2009), with the\n"
            "constants that other implementations quote. The gradient is illustrative."
        ),
        "cells": 1000,
        "seconds": 100,
        "swimmer": _ECOLI,
        "camera": {"fps": 1},
        "sensing": {"model": "pathway"},
        "field": {"kind": "exponential", "concentration": 200, "steepness": [0.0005, 0, 0]},
    },
    "vibrio": {
        "description": (
            "Vibrio alginolyticus: run, reverse and flick (Xie and others, PNAS 2011).\n"
            "Speed, switching rates (2.3/s forward, 1.9/s backward) and rotational diffusion:\n"
            "the model that MicrobeAgents.jl adapts from Xie and others.\n"
            "The widths of the turns are illustrative. Measured run times are not exponential."
        ),
        "swimmer": _swimmer(
            46.5, _run(0.435, 0.26), _tumble(0, _REVERSAL), _run(0.526, 0.26), _tumble(0, _FLICK)
        ),
    },
    "putida": {
        "description": (
            "Pseudomonas putida: run and reverse, between two speeds that differ twofold,\n"
            "with run times that are not exponential (Theves and others, Biophys. J. 2013).\n"
            "That pattern is from the paper. The numbers are illustrative."
        ),
        "swimmer": _swimmer(
            40,
            _run(1.5, 0.03, duration_law="gamma", shape=2),
            _tumble(0.13, _REVERSAL),
            _run(1.5, 0.03, duration_law="gamma", shape=2, speed_factor=0.5),
            _tumble(0.13, _REVERSAL),
        ),
    },
    "rhodobacter": {
        "description": (
            "Rhodobacter sphaeroides: run and stop. A stopped cell turns further than Brownian\n"
            "rotation would take it (Rosser and others, J. R. Soc. Interface 2014).\n"
            "That pattern is from the paper. The numbers are illustrative."
        ),
        "swimmer": _swimmer(
            40, _run(1.0, 0.1), {"kind": "tumble", "duration": 0.3, "rotational_diffusion": 1.0}
        ),
    },
}
