"""
Follow a response in time
=========================

Add an attractant to simulated cells, and watch them tumble less and then adapt.
"""

# %%
# After 10 s, the attractant jumps from 10 to 11.5 µM everywhere. The simulated cells sense it
# through a model of the chemotaxis pathway of *E. coli*.

import matplotlib.pyplot as plt

import runtumble as rt

scenario = rt.Scenario.preset("ecoli").replace(
    {"camera.fps": 15, "camera.noise": 0.1},
    cells=120,
    seconds=40,
    field={"kind": "step", "before": 10, "after": 11.5, "time": 10},
    sensing={"model": "pathway", "k_R": 0.02, "k_B": 0.02},
)
tracks = rt.simulate(scenario).tracks

# %%
# ``every=2`` cuts the recording into stretches of 2 s. The frequency of large turns falls when the
# attractant arrives, and recovers as the cells adapt.

result = rt.analyze(tracks, every=2, quick=True)
result.plot("turn_course")
plt.show()

# %%
# Each stretch is a group, which has the same quantities as a whole result.

for name in ["8 to 10 s", "10 to 12 s", "38 to 40 s"]:
    print(f"{name}: {result.group(name).observed.large_turn_frequency} large turns per second")

# %%
# A mean over the whole recording would hide all this. So ``analyze`` looks for a change in time
# even without ``every``, and warns of it. :doc:`/how-to/groups` has more.
