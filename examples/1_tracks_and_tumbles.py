"""
Find runs and tumbles
=====================

Split simulated tracks into runs and tumbles, and look at what was found.
"""

# %%
# We start with 60 simulated *E. coli*. The camera takes 20 frames a second, and each position is
# off by about 0.1 µm, as it would be after tracking. With your own data, the tracks would come from
# ``rt.track("movie.tif")`` or ``rt.read_tracks("spots.csv")``.

import matplotlib.pyplot as plt

import runtumble as rt

scenario = rt.Scenario.preset("ecoli").replace(
    {"camera.fps": 20, "camera.noise": 0.1},
    cells=60,
    space={"boundary": "periodic", "size": [300, 200, 200]},  # Spreads the cells out.
)
tracks = rt.simulate(scenario).tracks
print(tracks)

# %%
# ``analyze`` finds the tumbles. ``quick=True`` gives a first look, without the corrected values.
# Always check the tracks by eye: the marked tumbles should be where you would put them.

result = rt.analyze(tracks, quick=True)
result.plot("tracks")

# %%
# Each run and each tumble is one row of ``events``, a pandas table.

print(result.events[["track", "kind", "start", "end", "angle_deg"]].head(6).round(2))

# %%
# These are the distributions of the run times and the turn angles. They are *observed* values, so
# they leave out the tumbles that were too brief or too slight to see. The next example corrects the
# means for that. The line shows simulated model cells, recorded in the same way.

figure, (left, right) = plt.subplots(1, 2, figsize=(8, 3.2), layout="constrained")
result.plot("run_time", left)
result.plot("turn_angle", right)
plt.show()
