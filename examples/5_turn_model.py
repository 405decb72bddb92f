"""
Solve the turn model
====================

Follow the distribution of the turn angle during a tumble, exactly and by simulation.
"""

# %%
# In :doc:`the turn model </methods/turn-model>`, a cell has turned through the angle ψ, and
# x = cos ψ follows a Langevin equation that starts at x = 1. We take the parameters that Fier,
# Hansmann and Buceta give for a tumble of *E. coli*.

import matplotlib.pyplot as plt
import numpy as np

import runtumble as rt

model = rt.TurnModel.preset("tumble")

# %%
# ``density`` solves the Fokker-Planck equation for x. Multiplying by sin ψ turns that into the
# density of the angle. The histograms are of 20,000 simulated turns.

times = [0.01, 0.1, 1.0]
simulated = np.degrees(np.arccos(rt.simulate_turns(model, times, 20_000)))
psi = np.linspace(0, np.pi, 361)

figure, ax = plt.subplots(figsize=(6, 3.6), layout="constrained")
for t, angles, colour in zip(times, simulated.T, ["#332288", "#44AA99", "#882255"], strict=True):
    per_degree = model.density(np.cos(psi), t) * np.sin(psi) * np.pi / 180
    ax.plot(np.degrees(psi), per_degree, color=colour, label=f"after {t:g} s")
    ax.hist(angles, bins=np.arange(0, 181, 3), density=True, color=colour, alpha=0.25)
ax.set(xlabel="Turn angle (degrees)", ylabel="Probability per degree", xlim=(0, 180))
ax.legend(frameon=False)
plt.show()

# %%
# A real tumble ends after about 0.14 s, before the distribution has settled. ``stopped`` gives the
# distribution of the angle when the tumbles' durations are exponential with that mean.

turn = model.stopped(0.14)
print(f"Mean angle of a tumble: {np.degrees(turn.mean):.0f}°")
print(f"Mean angle after 1 s: {simulated[:, -1].mean():.0f}°")
