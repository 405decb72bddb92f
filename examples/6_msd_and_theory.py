"""
Compare transport with theory
=============================

Set the mean squared displacement of three simulated swimming patterns beside its closed form.
"""

# %%
# Over short times a cell swims straight, so its mean squared displacement (MSD) grows as t². After
# many turns it moves like a diffusing particle, and the MSD grows as t. ``closed_forms`` gives the
# whole curve without simulating anything.

import matplotlib.pyplot as plt
import numpy as np

import runtumble as rt

patterns = {
    "ecoli": ("run and tumble", "#332288"),
    "vibrio": ("run, reverse and flick", "#44AA99"),
    "putida": ("run and reverse", "#882255"),
}
lags = np.geomspace(0.05, 20, 100)
shown = np.unique(np.geomspace(1, 400, 14).astype(int))  # in frames

figure, ax = plt.subplots(figsize=(6, 4), layout="constrained")
for preset, (pattern, colour) in patterns.items():
    scenario = rt.Scenario.preset(preset).replace({"camera.fps": 20}, cells=300, seconds=60)
    theory = rt.closed_forms(scenario)
    measured = rt.msd(rt.simulate(scenario).tracks, max_lag=400)
    measured = measured[measured["lag"].isin(shown)]

    ax.loglog(lags, theory.msd(lags), color=colour, label=pattern)
    ax.loglog(measured["t"], measured["msd"], "o", color=colour, markersize=4)
    print(f"{pattern}: D = {theory.diffusion_coefficient:.0f} µm²/s")

ax.set(xlabel="Lag (s)", ylabel="MSD (µm²)", title="Lines: theory. Points: simulated cells.")
ax.legend(frameon=False)
plt.show()

# %%
# A reversal undoes the run before it, so cells that reverse spread slowly for their speed.
# :doc:`/methods/statistics` gives the formulas, and says which scenarios have them.
