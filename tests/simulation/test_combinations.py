"""Features of the simulator and of its theory, two at a time."""

import numpy as np
import pytest

import runtumble as rt

ECOLI = rt.Scenario.preset("ecoli")
SENSING = {
    "sensing": {"model": "pathway"},
    "field": {"kind": "linear", "concentration": 100, "gradient": [0.01, 0, 0.02]},
}
TRAP = ECOLI.replace(
    cells=60,
    seconds=5,
    space={"boundary": ["absorbing", "periodic", "open"], "size": [80, 10, 10]},
)


def test_an_absorbed_cell_keeps_its_last_point_when_its_body_wobbles():
    true = rt.simulate(TRAP).tracks.to_frame()
    seen = rt.simulate(TRAP.replace(camera={"wobble": 0.2})).tracks.to_frame()
    assert seen[["track", "t"]].equals(true[["track", "t"]])
    assert 0 < np.abs(seen["y"] - true["y"]).max() < 1


def test_an_absorbed_cell_senses_no_more():
    simulation = rt.simulate(TRAP.replace(SENSING))
    assert len(simulation.arrivals) > 10
    assert simulation.sensing[["track", "t"]].equals(simulation.tracks.to_frame()[["track", "t"]])


def test_arrivals_are_wrapped_as_the_tracks_are():
    free, wrapped = (rt.simulate(TRAP.replace({"space.wrap": w})).arrivals for w in (False, True))
    assert free["y"].abs().max() > 10
    np.testing.assert_allclose(wrapped["y"], (free["y"] + 5) % 10 - 5, atol=1e-9)


def test_circling_leaves_the_motion_along_z_as_it_is():
    def along_z(scenario):
        whole, flat = (scenario.replace({"camera.project": drop}) for drop in (False, True))
        return rt.closed_forms(whole).msd([0.5, 5]) - rt.closed_forms(flat).msd([0.5, 5])

    circling = ECOLI.replace({"swimmer.circling_deg": 120})
    np.testing.assert_allclose(along_z(circling), rt.closed_forms(ECOLI).msd([0.5, 5]) / 3, 1e-6)


def test_the_drift_in_theory_is_that_where_the_cells_start_and_along_the_recorded_axes():
    moved = ECOLI.replace(SENSING, space={"start": [10_000, 0, 0]}, camera={"project": True})
    richer = ECOLI.replace(SENSING).replace({"field.concentration": 200})
    x, y, z = rt.closed_forms(richer).drift_velocity
    assert z == pytest.approx(2 * x)
    assert rt.closed_forms(moved).drift_velocity == pytest.approx((x, y))
