import pytest

import runtumble as rt


@pytest.fixture(scope="session")
def scenario():
    """A few cells, through a camera that loses some of their frames."""
    turn = {"law": "beta", "mean_deg": 90, "sd_deg": 30}
    phases = [
        {"kind": "run", "duration": 0.1, "rotational_diffusion": 0.1},
        {"kind": "tumble", "duration": 0.05, "turn": turn},
    ]
    return rt.Scenario(
        cells=40,
        seconds=3,
        swimmer={"speed": 20, "diffusion": 0.3, "phases": phases},
        camera={"fps": 20, "noise": 0.1, "lost_frames": 0.1},
    )


@pytest.fixture(scope="session")
def many_blocks(scenario):
    """Long enough that 128 cells make a block of the reduction."""
    return scenario.replace({"camera.fps": 100}, cells=400, seconds=21)


@pytest.fixture(scope="session")
def reduced(many_blocks):
    return rt.simulate_statistics(many_blocks, seed=3, threads=1)


@pytest.fixture(scope="session")
def assert_identical():
    """Compares two Statistics bit for bit."""

    def compare(one, other):
        assert one.msd.equals(other.msd)
        assert one.velocity_correlation.equals(other.velocity_correlation)
        assert one.diffusion_coefficient == other.diffusion_coefficient is not None
        assert one.drift_velocity == other.drift_velocity

    return compare


@pytest.fixture(scope="session")
def interrupt_at():
    """Makes a progress callback that presses Ctrl-C once so many cells are done."""

    def make(cells):
        def progress(stage, done, total):
            if done >= cells:
                raise KeyboardInterrupt

        return progress

    return make
