"""
Compare two strains in a SuperPlot
==================================

Compare a simulated mutant with its wild type, with four cultures of each.
"""

# %%
# Cells from one culture are alike, so a fair test counts cultures, not cells. We simulate four
# days, with one culture of each strain on each day. The mutant's runs last 1.5 s, not 0.86 s.
# Both strains swim faster on some days than on others.

import matplotlib.pyplot as plt

import runtumble as rt

base = rt.Scenario.preset("ecoli").replace(
    {"camera.fps": 20, "camera.noise": 0.1, "swimmer.speed_cv": 0.15}, cells=40
)
run_times = {"wild type": 0.86, "mutant": 1.5}
speed_of_day = [20, 23, 18, 21]

results = {}
for number, (strain, run_time) in enumerate(run_times.items()):
    cultures = []
    for day, speed in enumerate(speed_of_day):
        culture = base.replace({"swimmer.speed": speed, "swimmer.phases.0.duration": run_time})
        cultures.append(rt.simulate(culture, seed=10 * number + day).tracks.to_frame())
    # Each table, or each file, counts as one culture.
    results[strain] = rt.analyze(rt.read_tracks(cultures), quick=True)

# %%
# ``paired=True`` compares each culture with the other strain's culture of the same day. A ratio
# whose interval leaves out 1 is evidence of a difference.

comparison = rt.compare(results, paired=True)
rows = comparison.differences.set_index("quantity").loc[["speed", "large_turn_frequency"]]
print(rows[["ratio", "ratio_low", "ratio_high", "p_value"]].round(3))

# %%
# A SuperPlot shows every cell as a small point and every culture as a large one, with the mean of
# the cultures and its interval. The strains swim equally fast, but the mutant turns less often.

figure, (left, right) = plt.subplots(1, 2, figsize=(8, 3.4), layout="constrained")
comparison.plot("superplot_speed", left)
comparison.plot("superplot_large_turn_frequency", right)
figure.suptitle("Simulated cells")
plt.show()

# %%
# These are observed values, since we used ``quick=True``. For a real experiment, list the files in
# a sample sheet: :doc:`/how-to/experiments` shows how.
