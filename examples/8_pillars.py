"""
Swim among pillars
==================

Put simulated cells in a lattice of pillars, and measure how much it slows their spreading.
"""

# %%
# The cells swim in a plane, among round pillars whose centres are 50 µm apart. A cell that meets an
# ``aligning`` surface turns to swim along it. The box is periodic, so the lattice has no end.

import matplotlib.pyplot as plt

import runtumble as rt

pillars = {"shape": "disc", "radius": 15, "spacing": 50, "lattice": "square", "surface": "aligning"}
scenario = rt.Scenario.preset("ecoli").replace(
    dims=2, space={"boundary": "periodic", "size": [200, 200]}, obstacles=[pillars]
)
rt.simulate(scenario.replace(cells=10, seconds=12)).plot()

# %%
# Wider pillars leave narrower gaps, so the population spreads more slowly. The dashed line is the
# exact diffusion coefficient of the same cells without pillars.

population = scenario.replace({"camera.fps": 5}, cells=500, seconds=100)
swept = rt.sweep(population, {"obstacles.0.radius": [2, 8, 14, 19, 23]})
free = rt.closed_forms(rt.Scenario.preset("ecoli").replace(dims=2))

ax = swept.plot("diffusion")
ax.axhline(free.diffusion_coefficient, color="black", linestyle="--", linewidth=1)
ax.set(xlabel="Radius of the pillars (µm)", ylim=(0, None))
plt.show()

# %%
# :doc:`/reference/surroundings` describes the other obstacles, walls and flows.
