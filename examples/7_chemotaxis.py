"""
Climb a gradient
================

Simulate chemotaxis towards a patch of attractant, and measure the drift up a steady gradient.
"""

# %%
# A cell cannot steer. It climbs a gradient by tumbling less often while the concentration rises.
# These simulated *E. coli* start 200 µm from the centre of a patch of attractant.

import matplotlib.pyplot as plt

import runtumble as rt

climbers = rt.Scenario.preset("ecoli-chemotaxis").replace({"camera.fps": 10})
patch = {"kind": "gaussian", "peak": 100, "width": 120, "centre": [200, 0, 0], "background": 1}
simulation = rt.simulate(climbers.replace(field=patch, cells=8, seconds=40))
simulation.plot("tracks")

# %%
# The simulation also knows what each cell sensed. This is the first cell's record.

simulation.plot("sensing")

# %%
# How fast does a population climb? We use an exponential gradient along x, and ``sweep`` repeats
# the simulation for each value of a parameter. Here it is the number of receptors that switch
# together, N, which sets how strongly the pathway amplifies a signal.

swept = rt.sweep(climbers.replace(cells=1000, seconds=40), {"sensing.N": [1, 3, 6, 12, 18]})
swept.plot("drift_x").set_xlabel("Receptors that switch together, N")
plt.show()

# %%
# :doc:`/reference/chemotaxis` lists the other sensing models and fields. You can add your own.
