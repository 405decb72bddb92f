"""The closed forms against textbook cases, and against a plain simulation written only for this."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.linalg import expm

import runtumble as rt
from runtumble.tracks.table import from_array

SPEED, RATE = 20.0, 1.25
TIMES = np.array([0, 1e-4, 0.03, 0.5, 2, 9, 300])
RUN = {"kind": "run", "duration": 1 / RATE}


def turn(angle_deg, duration=0, **more):
    law = {"law": "fixed", "angle_deg": angle_deg}
    return {"kind": "tumble", "duration": duration, "turn": law, **more}


def scenario(*phases, swimmer=(), **parts):
    return rt.Scenario(swimmer={"speed": SPEED, "phases": phases, **dict(swimmer)}, **parts)


def gradient(dims, slope, **sensing):
    field = {"kind": "linear", "concentration": 100, "gradient": [slope, 0, 0][:dims]}
    return {"dims": dims, "field": field, "sensing": sensing}


def assert_correlation(forms, expected):
    np.testing.assert_allclose(forms.velocity_correlation(TIMES) / SPEED**2, expected, atol=1e-7)


@pytest.mark.parametrize("dims", [2, 3])
def test_run_and_tumble(dims):
    phases = RUN | {"rotational_diffusion": 0.1}, turn(60)
    forms = rt.closed_forms(scenario(*phases, dims=dims))
    k = RATE * (1 - 0.5) + (dims - 1) * 0.1
    assert_correlation(forms, np.exp(-k * TIMES))
    msd = 2 * SPEED**2 * (k * TIMES + np.expm1(-k * TIMES)) / k**2
    np.testing.assert_allclose(forms.msd(TIMES), msd, rtol=1e-7)
    assert forms.diffusion_coefficient == pytest.approx(SPEED**2 / (dims * k))
    assert forms.drift_velocity == (0,) * dims

    sensing = gradient(dims, 0.01, model="linear", gain=0.5, rate=2)
    forms = rt.closed_forms(scenario(*phases, **sensing))
    kernel = 0.5 * 2**2 * k / (k + 2) ** 3
    drift = SPEED**2 * 0.01 * RATE * (1 - 0.5) * kernel / (dims * k**2)
    assert forms.drift_velocity == pytest.approx((drift, 0, 0)[:dims])
    assert not forms.warnings


def test_reversals_and_flicks():
    x = RATE * TIMES
    assert_correlation(rt.closed_forms(scenario(RUN, turn(180))), np.exp(-2 * x))
    flicks = rt.closed_forms(scenario(RUN, turn(180), RUN, turn(90)))
    assert_correlation(flicks, (1 - x / 2) * np.exp(-x))


def test_clockwork_reversals_never_fade():
    forms = rt.closed_forms(scenario(RUN | {"duration_law": "fixed"}, turn(180)))
    runs = np.array([0.25, 1.25, 100.25, 1001.75])
    correlation = forms.velocity_correlation(runs / RATE) / SPEED**2
    np.testing.assert_allclose(correlation, [0.5, -0.5, 0.5, 0.5], atol=1e-3)
    assert 0 <= forms.diffusion_coefficient < 1e-9


def test_gamma_runs_and_finite_tumbles_match_a_markov_chain():
    run = RUN | {"duration_law": "gamma", "shape": 2, "rotational_diffusion": 0.1}
    forms = rt.closed_forms(scenario(run, turn(120, duration=0.2)))
    half = 2 * RATE  # A gamma run of shape 2 is two exponential halves.
    generator = np.array([[-half - 0.2, half, 0], [0, -half - 0.2, half], [-0.5 * 5, 0, -5]])
    assert_correlation(forms, [[0.4, 0.4, 0] @ expm(generator * t) @ [1, 1, 0] for t in TIMES])


@pytest.mark.parametrize(
    ("exponent", "diffusion"),
    [(2.5, np.inf), (4, SPEED**2 / RATE * 2 / 3), (100, SPEED**2 / RATE * 98 / 97 / 3)],
)
def test_power_law_runs_are_a_levy_walk(exponent, diffusion):
    forms = rt.closed_forms(
        scenario(RUN | {"duration_law": "power-law", "exponent": exponent}, turn(90))
    )
    # The chance that the run under way outlasts t.
    assert_correlation(forms, (1 + RATE * TIMES / (exponent - 2)) ** (2 - exponent))
    assert forms.diffusion_coefficient == pytest.approx(diffusion)


def test_circling_with_a_speed_that_fluctuates():
    endless = {"kind": "run", "duration": np.inf, "rotational_diffusion": 0.01}
    swimmer = {"circling_deg": 200, "speed_noise": 0.1, "speed_noise_time": 2, "speed_cv": 0.3}
    forms = rt.closed_forms(scenario(endless, swimmer=swimmer, dims=2))
    turning = np.exp(-0.01 * TIMES) * np.cos(np.radians(200) * TIMES)
    assert_correlation(forms, turning * 1.09 * (1 + 0.01 * np.exp(-TIMES / 2)))


def test_a_speed_that_is_cut_at_zero():
    straight = {"kind": "run", "duration": np.inf}
    forms = rt.closed_forms(scenario(straight, swimmer={"speed_noise": 0.5}))

    def moment(power):
        return quad(lambda z: (1 + z / 2) ** power * np.exp(-z * z / 2), -2, 12)[0] / np.sqrt(
            2 * np.pi
        )

    correlation = forms.velocity_correlation([0, 100]) / SPEED**2
    np.testing.assert_allclose(correlation, [moment(2), moment(1) ** 2], rtol=3e-4)
    assert forms.diffusion_coefficient == np.inf


def test_brownian_motion_through_a_noisy_camera():
    camera = {"noise": 0.3, "project": True, "fps": 10}
    still = scenario(RUN, swimmer={"speed": 0, "diffusion": 0.4}, camera=camera)
    forms = rt.closed_forms(still)
    np.testing.assert_allclose(forms.msd([0, 2]), [0, 4 * 0.4 * 2 + 4 * 0.09])
    filmed = forms.velocity_correlation([0, 0.1, 0.2], filmed=True)
    np.testing.assert_allclose(filmed, [(0.16 + 0.36) * 100, -0.18 * 100, 0], atol=1e-9)
    assert forms.diffusion_coefficient == 0.4


def test_the_keys_in_the_way_are_named():
    wobbly = turn(60, duration=0.1, rotational_diffusion=0.3)
    with pytest.raises(rt.InputError, match=r"phases\.1\.rotational_diff.*camera\.smoothing"):
        rt.closed_forms(scenario(RUN, wobbly, camera={"smoothing": 0.1}))
    with pytest.raises(rt.InputError, match="t must be"):
        rt.closed_forms(scenario(RUN)).msd([1, -1])


def test_a_steep_gradient_is_flagged():
    steep = scenario(RUN, turn(60), **gradient(3, 1.0, model="linear", gain=1))
    assert "not weak" in rt.closed_forms(steep).warnings[0]


# A cycle with no textbook answer: run, stop and turn by 140°, run slowly, turn by 50° at once.
MEANS, SPEEDS = np.array([0.5, 0.3, 0.8]), SPEED * np.array([1, 0, 0.6])
ANGLES, WOBBLES = np.radians([0, 140, 50]), np.array([0.5, 0, 0.2])
CYCLE = (
    {"kind": "run", "duration": 0.5, "rotational_diffusion": 0.5},
    turn(140, duration=0.3),
    {"kind": "run", "duration": 0.8, "speed_factor": 0.6, "rotational_diffusion": 0.2},
    turn(50),
)
STEP, STRIDE = 0.01, 10


def plain_swim(cells, steps, slope=0.0):
    """That cycle in 2D, in small steps, with the pathway of Tu, Shimizu and Berg."""
    rng = np.random.default_rng(0)
    phase = rng.choice(3, cells, p=MEANS / MEANS.sum())
    heading, position = rng.uniform(0, 2 * np.pi, cells), np.zeros(cells, complex)
    methylation, recording = None, []
    for step in range(steps):
        if step % STRIDE == 0:
            recording.append(position.copy())
        c = 100 + slope * position.real
        ligand = np.log((1 + c / 18) / (1 + c / 2900))
        methylation = 1 + ligand / 1.7 if methylation is None else methylation
        activity = 1 / (1 + np.exp(6 * (1.7 * (1 - methylation) + ligand)))
        methylation += STEP * 0.2 * (1 - 2 * activity)
        rate_factor = np.where(phase == 1, 1, (2 * activity) ** 10.3)
        position += SPEEDS[phase] * STEP * np.exp(1j * heading)
        ends = rng.random(cells) < rate_factor * STEP / MEANS[phase]
        heading += np.sqrt(2 * WOBBLES[phase] * STEP) * rng.normal(size=cells)
        heading[ends] += ANGLES[phase[ends]] * rng.choice([-1, 1], ends.sum())
        phase = (phase + ends) % 3
    recording = np.transpose(recording)
    return np.stack([recording.real, recording.imag], axis=2)


def test_any_cycle_matches_a_plain_simulation():
    tracks = from_array(plain_swim(1500, 1000), fps=10)
    msd, correlation = rt.msd(tracks, 40), rt.velocity_correlation(tracks, 40)

    def worst_score(phases):
        forms = rt.closed_forms(scenario(*phases, dims=2, camera={"fps": 10}))
        filmed = forms.velocity_correlation(correlation.t, filmed=True)
        return max(
            np.abs((msd.msd - forms.msd(msd.t)) / msd.error).max(),
            np.abs((correlation.correlation - filmed) / correlation.error).max(),
        )

    assert worst_score(CYCLE) < 4
    assert worst_score([*CYCLE[:3], turn(70)]) > 6


def test_the_pathways_drift_matches_a_plain_simulation():
    # The same random numbers with the gradient reversed cancel much of the noise.
    up, down = (plain_swim(1500, 1200, slope)[:, 20:] for slope in (0.5, -0.5))
    measured = rt.drift_velocity(from_array((up - down) / 2, fps=10))[0]
    error = (measured.high - measured.value) / 2

    def score(phases):
        sensing = gradient(2, 0.5, model="pathway", k_R=0.2, k_B=0.2)
        forms = rt.closed_forms(scenario(*phases, **sensing))
        return abs(forms.drift_velocity[0] - measured.value) / error

    assert score(CYCLE) < 3
    assert score([phase | {"rotational_diffusion": 0} for phase in CYCLE]) > 5


@pytest.mark.parametrize(
    ("path", "value"),
    [
        ("swimmer.run_time_noise", 0.3),
        ("swimmer.recovery_lag", 0.1),
        ("swimmer.phases.0.diffusion", 1),
        ("camera.wobble", 0.2),
        ("flow", {"kind": "shear", "rate": 1}),
        ("obstacles", [{"shape": "sphere", "radius": 1, "centres": [[5, 0, 0]]}]),
        ("space.boundary", "absorbing"),
        ("sensing.noise", 1),
    ],
)
def test_a_key_that_they_do_not_list_is_refused(path, value):
    cells = scenario(RUN, turn(60), space={"size": [50] * 3}, **gradient(3, 0.01, model="xie"))
    assert rt.closed_forms(cells).drift_velocity[0] > 0
    with pytest.raises(rt.InputError, match=f"because of {path}"):
        rt.closed_forms(cells.replace({path: value}))
