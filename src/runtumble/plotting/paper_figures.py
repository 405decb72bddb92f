"""The paper's seven figures, recomputed, and one that extends it to the transport of its cell.

Exact answers are added beside the paper's approximations.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from runtumble import paper
from runtumble.aliases import Floats
from runtumble.plotting import style
from runtumble.plotting.style import BLACK, BLUE, COLOURS, GREEN, GREY, PALE, PURPLE
from runtumble.simulation.batch.statistics import simulate_statistics
from runtumble.simulation.scenario import Scenario
from runtumble.simulation.theory.closed_forms import closed_forms
from runtumble.turns.fitting.turn_fit import TurnFit
from runtumble.turns.model import TurnModel

NAMES = (*(f"figure{number}" for number in range(1, 8)), "extension-msd")

_TUMBLE, _RUN = TurnModel.preset("tumble"), TurnModel.preset("run")
_MEASURED_RATIO = 6.14  # of run time to tumble time; Berg and Brown (1972)
_MEASURED_DEG = {"tumble": (68, 36), "run": (23, 23)}  # the mean and sd of turns, by the same
_OLIVE = COLOURS[1]
_PANEL = (3.9, 3.1)
_PER_DEGREE = np.pi / 180
_VARIANT = {"swimmer.phases.1.speed_factor": 0.3, "swimmer.speed_lag": 0.2, "dims": 2}
# Frames/s, seconds, cells and lags in frames. One recording for all the lags would be far larger.
_RECORDINGS = ((50, 10, 2000, [1, 2, 4, 8, 16, 32]), (1, 300, 2000, [1, 2, 4, 8, 16, 32, 64]))


def paper_figures(fit: TurnFit | None = None, seed: int = 0) -> dict[str, Figure]:
    """Return the figures by name. The first also shows a `fit` to the user's angles, if given."""
    figures = [
        _first_fit(fit),
        _mean(),
        _variance(),
        _run_parameters(),
        _time_ratio(),
        _parameter_plane(),
        _angle_distributions(),
        _transport(seed),
    ]
    return dict(zip(NAMES, figures, strict=True))


def _first_fit(fit: TurnFit | None) -> Figure:
    """Draw figure 1: the potential and the density of the paper's first fit."""
    figure, (left, right) = style.new_figure(1, 2, _PANEL)
    psi = np.linspace(0, np.pi, 361)
    model = TurnModel.preset("figure1")
    # U = −ln P(ψ) up to the constant U₀, which is chosen to match the paper's curve.
    offset = float(model.potential(0.0) + np.log(model.angle_pdf(np.pi / 2)))
    left.plot(np.cos(psi), model.potential(np.cos(psi)), color=BLACK, label="the paper's fit")
    right.plot(np.degrees(psi), model.angle_pdf(psi) * _PER_DEGREE, color=BLACK)
    if fit:
        _overlay_fit(left, right, fit, offset)
    left.set_xticks(np.linspace(-1, 1, 5))
    style.label(left, "Deflection x", "U(x)", "a  Potential")
    style.legend(left, loc="upper center")
    _angle_axes(right, "b  Tumble angles")
    return figure


def _overlay_fit(left: Axes, right: Axes, fit: TurnFit, offset: float) -> None:
    """Add the user's counts with Poisson errors, and the fit to them with its band."""
    band, histogram = fit.band, fit.histogram
    curves = np.array([band.low, band.density, band.high])
    potentials = offset - np.log(np.maximum(curves, 1e-30))
    for ax, x, (low, middle, high) in (
        (left, np.cos(band.angles), potentials),
        (right, np.degrees(band.angles), curves * _PER_DEGREE),
    ):
        ax.fill_between(x, low, high, color=PURPLE, alpha=0.3, linewidth=0)
        ax.plot(x, middle, color=PURPLE, label="fit to your angles, 95% band")

    occupied = histogram.counts > 0
    psi, density = histogram.centres[occupied], histogram.density[occupied]
    relative = 1 / np.sqrt(histogram.counts[occupied])
    heights = density * _PER_DEGREE
    for ax, x, y, error in (
        (left, np.cos(psi), offset - np.log(density), relative),
        (right, np.degrees(psi), heights, heights * relative),
    ):
        label = f"your {fit.angles:,} angles"
        ax.errorbar(x, y, error, fmt="o", markersize=3, elinewidth=1, color=BLUE, label=label)
    # U's band has no top where the fitted density vanishes, so the points set the limit.
    highest = offset - np.log(density.min()) + 1
    left.set_ylim(min(potentials.min(), -0.5) - 0.4, max(highest, 7.5))


def _mean() -> Figure:
    """Draw figure 2: the mean deflection in a tumble."""
    figure, (left, right) = style.new_figure(1, 2, _PANEL)
    for ax, scaled in ((left, np.geomspace(1e-4, 20, 300)), (right, np.linspace(0, 5, 400))):
        t = scaled * _TUMBLE.tau
        ax.plot(scaled, paper.green_mean(_TUMBLE, t), color=_OLIVE, label="Green function")
        for curve, dashes, colour, label in (
            (paper.noise_free, "--", BLACK, "without noise"),
            (paper.noise_free_early, ":", GREEN, "early form"),
            (paper.noise_free_late, ":", PURPLE, "late form"),
            (paper.exact_mean, "-", BLUE, "exact, with noise and ends"),
        ):
            ax.plot(scaled, curve(_TUMBLE, t), dashes, color=colour, linewidth=1.2, label=label)
        ax.set_ylim(0.2, 1.03)
    left.set_xscale("log")
    style.label(left, "t/τ", "Mean deflection ⟨x⟩", "a  A tumble, on a logarithmic time axis")
    style.label(right, "t/τ", "Mean deflection ⟨x⟩", "b  The same on a linear one")
    style.legend(left, loc="lower left")
    return figure


def _variance() -> Figure:
    """Draw figure 3: the variance in time, and averaged over durations."""
    figure, (left, right) = style.new_figure(1, 2, _PANEL)
    scaled, kappa = np.linspace(0, 5, 300), np.geomspace(1e-2, 1e2, 60)

    def plot_both(
        model: TurnModel, in_time: Floats, averaged: Floats, colour: str, dashes: str, label: str
    ) -> None:
        unit = model.D * model.tau
        left.plot(scaled, in_time / unit, dashes, color=colour, label=label)
        right.plot(kappa, averaged / unit, dashes, color=colour, label=label)

    t = scaled * _TUMBLE.tau
    for variance, average, colour, dashes, label in (
        (paper.green_variance, paper.green_averaged_variance, BLUE, "-", "integral"),
        (paper.green_variance_series, paper.green_averaged_variance_series, BLACK, ":", "series"),
        (paper.exact_variance, paper.exact_averaged_variance, BLUE, "-.", "exact"),
    ):
        curves = variance(_TUMBLE, t), average(_TUMBLE, kappa)
        plot_both(_TUMBLE, *curves, colour, dashes, f"tumble, {label}")
    printed = paper.green_averaged_variance_series(_TUMBLE, kappa, as_printed=True)
    label = "tumble, series as misprinted"
    right.plot(kappa, printed / (_TUMBLE.D * _TUMBLE.tau), ":", color=GREEN, label=label)
    t = scaled * _RUN.tau
    curves = paper.ou_variance(_RUN, t), paper.ou_averaged_variance(_RUN, kappa)
    plot_both(_RUN, *curves, _OLIVE, "--", "run, Ornstein-Uhlenbeck")
    curves = paper.exact_variance(_RUN, t), paper.exact_averaged_variance(_RUN, kappa)
    plot_both(_RUN, *curves, _OLIVE, "-.", "run, exact")

    right.set_xscale("log")
    style.label(left, "t/τ", "v/(Dτ)", "a  Variance")
    style.label(right, "κ", "ṽ/(Dτ)", "b  Averaged over exponential durations")
    style.legend(right, loc="upper right")
    return figure


def _run_parameters() -> Figure:
    """Draw figure 4: x* and δ against γ, for several β."""
    figure, (left, right) = style.new_figure(1, 2, _PANEL)
    left.axhspan(-6, 1, color=PALE, linewidth=0)
    style.note(left, 0.3, -5.3, "x* < 1: not a run", color=GREY)
    for beta in (-0.04, -0.02, -0.01, -0.005):
        critical = paper.critical_gamma(beta)
        below = critical * (1 - np.geomspace(0.99, 1e-4, 300))
        above = critical + np.geomspace(1e-3, 9.9 - critical, 200)
        (line,) = left.plot(below, paper.x_star(beta, below), label=f"β = {_signed(beta)}")
        left.plot(above, paper.x_star(beta, above), color=line.get_color(), alpha=0.5)
        left.axvline(critical, color=line.get_color(), linestyle=":", linewidth=0.8)
        right.plot(below, paper.delta_from_beta(beta, below), label=line.get_label())
    gamma = np.linspace(0.05, 10, 300)
    left.plot(gamma, paper.x_star(0, gamma), color=BLACK, linewidth=1)
    right.plot(gamma, paper.delta_from_beta(0, gamma), color=BLACK, linewidth=1, label="β = 0")
    left.plot(gamma, paper.x_star(0.01, gamma), "--k", linewidth=1)
    right.plot(gamma, paper.delta_from_beta(0.01, gamma), "--k", linewidth=1, label="β = 0.01")
    left.set(xlim=(0, 9), ylim=(-6, 10))
    right.set(xlim=(0, 9), ylim=(0, 1.5))
    style.label(left, "γ", "x*", "a  x* diverges at the critical γ")
    style.label(right, "γ", "δ", "b  δ falls to zero there")
    style.legend(right)
    return figure


def _time_ratio() -> Figure:
    """Draw figure 5: the ratio of run time to tumble time, and the run's potential."""
    figure, (left, right) = style.new_figure(1, 2, _PANEL)
    gammas = np.linspace(4, 5.4, 150)
    runs = [TurnModel(gamma, float(paper.delta_from_beta(-0.01, gamma))) for gamma in gammas]
    for delta in (7, 9, 11):
        ratios = [paper.time_ratio(replace(_TUMBLE, delta=delta), run) for run in runs]
        left.plot(gammas, ratios, label=f"tumble's δ = {delta}")
    left.axhline(_MEASURED_RATIO, color=BLACK, linestyle="--", linewidth=1, label="measured")
    left.set(xlim=(4, 5.4), ylim=(2, 12))
    style.label(left, "Run's γ", "r", "a  Run time over tumble time, for β = −0.01")
    style.legend(left, loc="upper left")

    x, physical = np.linspace(-3, 10, 300), np.linspace(-1, 1, 50)
    right.axvspan(-1, 1, color=PALE, linewidth=0)
    right.plot(x, _RUN.potential(x) - _RUN.potential(1), "--", color=_OLIVE, label="not physical")
    right.plot(physical, _RUN.potential(physical) - _RUN.potential(1), color=BLACK, label="|x| ≤ 1")
    bottom = float(_RUN.potential(_RUN.x_s) - _RUN.potential(1))
    right.plot(_RUN.x_s, bottom, "o", color=_OLIVE, markersize=4)
    style.note(right, _RUN.x_s, bottom + 3.5, f"x* = {_RUN.x_s:.3f}", ha="center")
    style.label(right, "Deflection x", "U(x) − U(1)", "b  The run's potential")
    style.legend(right, loc="upper right")
    return figure


def _parameter_plane() -> Figure:
    """Draw figure 6: the points T and R in the plane of γ and δ."""
    figure, (ax,) = style.new_figure(panel=(5.6, 3.8))
    gamma = np.geomspace(1e-3, 20, 400)
    for name, x_s, beta, top, colour in (
        ("T", 0.63, 0.965, 2 * np.sqrt(1 / 0.965 - 0.965**-0.5), BLUE),  # where δ diverges
        ("R", 4.25, -0.01, paper.critical_gamma(-0.01), _OLIVE),
    ):
        label = f"{'xₛ' if x_s < 1 else 'x*'} = {x_s}"
        ax.plot(gamma, np.arcsinh(1 / gamma) / x_s, color=colour, label=label)
        allowed = np.r_[gamma[gamma < 0.9 * top], top * (1 - np.geomspace(0.1, 1e-9, 100))]
        delta = paper.delta_from_beta(beta, allowed)
        ax.plot(allowed, delta, "--", color=colour, label=f"β = {_signed(beta)}")
        point = paper.from_steady_state(x_s, beta)
        ax.plot(point.gamma, point.delta, "o", color=BLACK, markersize=4, zorder=3)
        text = f"{name} ({point.gamma:.3g}, {point.delta:.3g})"
        if name == "T":
            style.note(ax, point.gamma, point.delta * 1.35, text, ha="center")
        else:
            style.note(ax, point.gamma * 0.85, point.delta * 0.8, text, ha="right")
    path = [paper.transition(_TUMBLE, _RUN, share) for share in np.linspace(0, 1, 21)]
    gammas, deltas = [model.gamma for model in path], [model.delta for model in path]
    label = "our path from T to R; β = 0 at ×"
    ax.plot(gammas, deltas, ":x", markevery=[10], color=GREY, linewidth=1, label=label)
    ax.set(xscale="log", yscale="log", xlim=(1e-3, 20), ylim=(1e-2, 30))
    style.label(ax, "γ", "δ", "The tumble T and the run R")
    style.legend(ax, loc="lower left")
    return figure


def _angle_distributions() -> Figure:
    """Draw figure 7: the distributions of the turn angle in a tumble and in a run."""
    figure, axes = style.new_figure(1, 2, _PANEL)
    psi = np.linspace(0, np.pi, 361)
    for ax, model, title in zip(axes, (_TUMBLE, _RUN), ("a  Tumble", "b  Run"), strict=True):
        for measure, dashes, colour in (("angle", "-", BLACK), ("sphere", "--", BLUE)):
            moments = model.angle_moments(measure).in_degrees()
            label = f"measure “{measure}”: {moments['mean_deg']:.1f}° ± {moments['sd_deg']:.1f}°"
            density = model.angle_pdf(psi, measure) * _PER_DEGREE
            ax.plot(np.degrees(psi), density, dashes, color=colour, label=label)
        top, (mean, sd) = ax.get_ylim()[1], _MEASURED_DEG[model.phase]
        label = f"measured by Berg and Brown: {mean}° ± {sd}°"
        ax.errorbar(mean, 1.03 * top, xerr=sd, fmt="o", ms=4, capsize=3, color=_OLIVE, label=label)
        ax.set_ylim(top=1.5 * top)
        _angle_axes(ax, title)
        style.legend(ax, loc="upper right")
    mode = np.arccos(_TUMBLE.x_s)
    peak = float(_TUMBLE.angle_pdf(mode)) * _PER_DEGREE
    axes[0].vlines(np.degrees(mode), 0, peak, color=GREY, linestyle=":", linewidth=1)
    style.note(axes[0], np.degrees(mode) + 2, peak / 20, f"ψₛ = {np.degrees(mode):.0f}°")
    return figure


def _transport(seed: int) -> Figure:
    """Draw our extension: the MSD of the paper's cell, by theory and by simulation."""
    figure, (left, right) = style.new_figure(1, 2, _PANEL)
    figure.suptitle("Our extension, not in the paper: how its cell spreads", fontsize="medium")
    cell, t = Scenario.preset("ecoli-langevin"), np.geomspace(0.01, 100, 120)
    forms = closed_forms(cell)
    ballistic, diffusive = t[t < 8], t[t > 0.2]
    for lags, limit, dashes, label in (
        (ballistic, forms.velocity_correlation(0) * ballistic**2, ":", "ballistic, ⟨v²⟩t²"),
        (diffusive, 6 * forms.diffusion_coefficient * diffusive, "--", "diffusive"),
    ):
        left.plot(lags, limit, dashes, color=GREY, linewidth=1, label=label)
    left.plot(t, forms.msd(t), color=BLACK, linewidth=1.2, label="theory")
    text = (
        f"Persistence time {forms.persistence_time:.2f} s\n"
        f"Diffusion coefficient {forms.diffusion_coefficient:.0f} µm²/s"
    )
    style.note(left, 0.98, 0.04, text, ha="right", transform=left.transAxes)

    right.axhspan(-1, 1, color=PALE, linewidth=0)
    right.axhline(0, color=BLACK, linewidth=1)
    for scenario, shift, colour, label in (
        (cell, 1, BLUE, "the paper's cell, in 3D"),
        (cell.replace(_VARIANT), 1.12, _OLIVE, "moving tumbles, lagging speed, in 2D"),
    ):
        lag, msd, error = _simulated_msd(scenario, seed)[["t", "msd", "error"]].to_numpy().T
        if scenario is cell:
            left.plot(lag, msd, "o", color=colour, markersize=3.5, label="simulated")
        percent = 100 / closed_forms(scenario).msd(lag)
        excess, reach = msd * percent - 100, 1.96 * error * percent
        right.errorbar(lag * shift, excess, reach, fmt="o", ms=3, lw=1, color=colour, label=label)
    left.set(xscale="log", yscale="log")
    right.set(xscale="log", xlim=left.get_xlim(), ylim=(-4, 4))
    style.label(left, "Lag t (s)", "MSD (µm²)", "a  From ballistic to diffusive, at 20 µm/s")
    style.label(
        right, "Lag t (s)", "Simulated minus theory (%)", "b  With 95% intervals; the band is ±1%"
    )
    style.legend(left, loc="upper left")
    style.legend(right, loc="upper left")
    return figure


def _simulated_msd(scenario: Scenario, seed: int) -> pd.DataFrame:
    tables = []
    for fps, seconds, cells, lags in _RECORDINGS:
        recorded = scenario.replace({"camera.fps": fps}, seconds=seconds, cells=cells)
        table = simulate_statistics(recorded, max_lag=lags[-1], seed=seed).msd
        tables.append(table[table["lag"].isin(lags)])
    return pd.concat(tables)


def _angle_axes(ax: Axes, title: str) -> None:
    ax.set_xticks(range(0, 181, 30))
    ax.set(xlim=(0, 180), ylim=(0, None))
    style.label(ax, "Turn angle |ψ| (°)", "Probability per degree", title)


def _signed(value: float) -> str:
    return f"{value:g}".replace("-", "−")
