"""
Correct for the frame rate
==========================

Record the same simulated strain at three frame rates, and compare observed and corrected values.
"""

# %%
# A slow camera misses brief tumbles, and blurs the start and end of others. A 2D movie also hides
# all movement in depth, so the cells seem slower. Here the true values are known, because we
# simulate the cells. ``camera.project`` drops the depth, as an ordinary microscope does.

import matplotlib.pyplot as plt

import runtumble as rt

strain = rt.Scenario.preset("ecoli").replace({"camera.noise": 0.1, "camera.project": True})
frame_rates = [6, 12, 30]

results = []
for fps in frame_rates:
    tracks = rt.simulate(strain.replace({"camera.fps": fps})).tracks
    results.append(rt.analyze(tracks, geometry="bulk"))  # "bulk": the cells swam freely in 3D.

# %%
# Every quantity has an observed and a corrected estimate, each with a 95% interval.

print("Observed run time (s):", results[0].observed.run_time)
print("Corrected run time (s):", results[0].corrected.run_time)

# %%
# We plot both against the frame rate, with the true value as a dashed line.

run, tumble = strain.swimmer.phases
panels = [
    ("speed", "Run speed (µm/s)", strain.swimmer.speed),
    ("run_time", "Run time (s)", run.duration),
    ("tumble_time", "Tumble time (s)", tumble.duration),
]

figure, axes = plt.subplots(1, 3, figsize=(8, 3.2), layout="constrained")
for ax, (quantity, label, truth) in zip(axes, panels, strict=True):
    ax.axhline(truth, color="black", linestyle="--", linewidth=1, label="true")
    for kind, colour in [("observed", "0.6"), ("corrected", "#332288")]:
        estimates = [getattr(getattr(result, kind), quantity) for result in results]
        ax.plot(frame_rates, [e.value for e in estimates], "o-", color=colour, label=kind)
        ax.vlines(frame_rates, [e.low for e in estimates], [e.high for e in estimates], colour)
    ax.set(xlabel="Frames per second", ylabel=label, xticks=frame_rates, ylim=(0, None))
figure.legend(handles=ax.lines, title="Simulated cells", loc="outside upper center", ncols=3)
plt.show()

# %%
# The observed values depend on the camera, so two labs would disagree about the same strain. The
# corrected values lie near the truth. :doc:`/validation/corrected-values` says how accurate they
# are on other cells, which are less like those that the correction was trained on.
