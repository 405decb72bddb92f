"""The methods paragraph of an analysis, ready for a paper. It tells only of steps that were taken.

The sentences are made from summaries, so that one paragraph can cover all the recordings of an
experiment. Counts are summed, settings are given as ranges, and a step that was taken for only some
recordings says for how many.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

from runtumble.analysis.curation import describe_choices
from runtumble.analysis.options import describe_window
from runtumble.analysis.result_data import ResultData
from runtumble.analysis.schema import Summary
from runtumble.analysis.wording import listed
from runtumble.calibration.mechanisms import TUMBLE_MECHANISMS
from runtumble.messages import count_of

SPLITS = {
    "population": "Tracks were sorted into populations by a mixture model of their speeds and "
    "numbers of tumbles. Each track was assigned at random, with its probability of belonging to "
    "each population, and each population was analysed like a whole recording.",
    "surface": "Walls were found as planes at which cells gather. Free cells were analysed "
    "separately, and any correction of their values was also applied to the cells on the walls.",
    "time": "Each time interval was given the turns that began in it. Any correction used the "
    "same factors as for the whole recording.",
}
_CHANGES = (
    "Changes in time were fitted as a drift, or as a step with exponential recovery, with "
    "confidence intervals from resampling the tracks."
)
_DETECTORS = {
    "learned": "a neural network that was trained on simulated tracks",
    "threshold": "the direction-change rule of Berg and Brown (1972), with a threshold per cell",
    "berg-brown": "the direction-change rule of Berg and Brown (1972), with a fixed threshold",
    "extrema": "local extrema of speed and angular speed, after Masson and others (2012)",
}
# How a family of quantities was measured, under the key that shows that it was.
_QUANTITIES = {
    "large_turn_frequency": "Large turns were defined as tumbles that changed the swimming "
    "direction by 35° or more, and tumble bias as the fraction of time spent tumbling.",
    "run_time": "Mean run and tumble times were the total time in each state divided by the number "
    "of times that it was seen to end, which treats incomplete events as censored.",
    "drift": "The attractant was taken to rise along {gradient}. Drift was the mean velocity in "
    "that direction, and was distinguished from flow by the velocity of tumbling cells.",
    "flick_angle_deg": "Reversals were distinguished from flicks by their angles and their "
    "alternation; a forward run was one that ended in a reversal.",
    "effective_diffusion": "Effective diffusion was obtained by integrating the velocity "
    "autocorrelation, extrapolated as an exponential.",
    "speed_cv": "Variation between cells was estimated from the covariance between the two halves "
    "of each track.",
}
_MOTION_MODEL = (
    "Each track was classified as swimming, stuck, diffusing or carried by a flow, by a mixture "
    "model of its displacements. The motile fraction was the mean probability of swimming, "
    "weighted by the time tracked."
)
_SMOOTHING = {
    "gaussian": "The positions appeared to have been smoothed by a linear filter.",
    "trend": "The positions appeared to have been smoothed by a trend filter.",
}
_SET_ASIDE = {
    "too_short": "too short",
    "stuck": "stuck",
    "diffusing": "only diffusing",
    "carried": "carried by a flow",
}
_TRACK_INTERVALS = (
    "The 95% confidence intervals of observed values came from the variation between tracks, or "
    "between parts of tracks if there were very few."
)


def methods(data: ResultData) -> str:
    """Return the paragraph for one analysis."""
    summary, name = data.summary, data.summary.get("group")
    sentences = [
        *analysis_sentences([summary]),
        _TRACK_INTERVALS if summary["screening"]["tracks_kept"] else "",
        f"These values are for one group of the recording, “{name}”." if name else "",
        *dict.fromkeys(SPLITS[group["by"]] for group in data.groups),
        _CHANGES if summary.get("changes") else "",
        *_fit(summary),
    ]
    return " ".join(filter(None, sentences))


def analysis_sentences(summaries: Sequence[Summary]) -> list[str]:
    """Return the sentences that lead from the recordings to their corrected values."""
    files = sum(len(each["input"]["files"]) for each in summaries)

    def for_each(step: Callable[[Summary], Iterable[str]]) -> Iterator[str]:
        counts: Counter[str] = Counter()
        for each in summaries:
            counts.update(dict.fromkeys(filter(None, step(each)), len(each["input"]["files"])))
        for text, count in counts.items():
            some = f"In {count:,} of the {files:,} recordings, {text[0].lower()}{text[1:]}"
            yield text if count == files else some

    choices = [choice for each in summaries for choice in each.get("choices", [])]
    sentences = [
        _recordings(summaries, files),
        *_tracking([movie for each in summaries for movie in each["input"].get("tracking", [])]),
        *for_each(_preparation),
        describe_choices(choices, files),
        _artifacts(summaries),
        *for_each(_flow_and_motion),
        *_screening(summaries),
        *_quantities(summaries),
        *for_each(_calibration),
    ]
    return list(filter(None, sentences))


def span(numbers: Iterable[float], layout: str = ",") -> str:
    """Format the range of the numbers as "1 to 2", or as one number if both ends read the same."""
    ordered = sorted(numbers)
    return " to ".join(dict.fromkeys(format(x, layout) for x in (*ordered[:1], *ordered[-1:])))


def _either(words: Iterable[object]) -> str:
    return " or ".join(sorted(set(map(str, words))))


def _recordings(summaries: Sequence[Summary], files: int) -> str:
    """Return the sentence on the recordings, their scales and the program."""
    inputs = [each["input"] for each in summaries]
    scales: list[Mapping[str, Any]] = [
        own for each in inputs for own in (each["options"], *each.get("tracking", []))
    ]
    about = [_either(f"{each['dims']}D" for each in inputs)]
    about.append(f"{span((each['fps'] for each in inputs), '.4g')} frames/s")
    for key, unit in (("pixel_size", "µm per pixel"), ("z_step", "µm between z planes")):
        if known := [own[key] for own in scales if own.get(key)]:
            about.append(f"{span(known, '.4g')} {unit}")
    simulated = all(file["format"] == "simulated" for each in inputs for file in each["files"])
    noun = "simulated recording" if simulated else "recording"
    subject, verb = (f"The {noun}", "was") if files == 1 else (f"The {files:,} {noun}s", "were")
    return (
        f"{subject} ({', '.join(about)}) {verb} analysed with runtumble "
        f"{_either(each['version'] for each in summaries)} "
        f"(random seed {_either(each['settings']['seed'] for each in summaries)})."
    )


def _tracking(movies: Sequence[Mapping[str, Any]]) -> Iterator[str]:
    """Yield the sentences that say how the movies were tracked."""
    if not movies:
        return

    def values(key: str, layout: str = ".3g", among: Sequence[Mapping[str, Any]] = movies) -> str:
        return span((movie[key] for movie in among if movie.get(key) is not None), layout)

    chosen = "".join(f", {key} {values(key)}" for key in ("channel", "plane") if values(key))
    frames = values("frames", ",")
    yield f"Cells were tracked in {count_of(len(movies), 'movie')} of {frames} frames{chosen}."
    pictures = [movie for movie in movies if not movie.get("labels")]
    if len(pictures) < len(movies):
        where = f"In {len(movies) - len(pictures):,} of them, cells" if pictures else "Cells"
        yield f"{where} were located at the centroids of their segmentation labels."
    if pictures:
        yield (
            f"After a running background was subtracted, {_either(x['cells'] for x in pictures)} "
            f"cells, {values('cell_size', '.1f', pictures)} pixels wide, were detected with a "
            f"difference-of-Gaussians filter at {values('threshold', among=pictures)} times the "
            "noise or more, and located by their centroids."
        )
        yield (
            "Objects that did not swim were counted as cells if their size and contrast were like "
            "those of the moving cells."
            if all("likeness" in movie for movie in pictures)  # Releases before 0.3 stored none.
            else "Cells that never moved were not counted."
        )
    step, gap = (max(movie[key] for movie in movies) for key in ("max_step", "longest_gap"))
    yield (
        "Positions were linked into tracks wherever a link was at least 90% probable, over up to "
        f"{step:.3g} pixels per frame and across gaps of up to {count_of(gap, 'frame')}."
    )
    if pictures:
        blurred = not all("threshold" in movie["given"] for movie in pictures)
        also = ", or a cell was far out of focus," if blurred else ""
        yield f"Positions at which two cells overlapped{also} were left out."


def _preparation(summary: Summary) -> Iterator[str]:
    """Yield the sentences on the geometry, and on the part of the data that was analysed."""
    options, recording = summary["settings"], summary["input"]
    if recording["length_unit"] == "pixel":
        yield "The pixel size was not given, so all lengths are in pixels."
    if options["geometry"] == "planar":
        geometry = "in a plane, and z was ignored" if recording["dims"] == 3 else "in a plane"
    else:
        geometry = "in 3D" if recording["dims"] == 3 else "in 3D, seen in projection"
    yield f"Cells were taken to swim {geometry}."
    if window := options.get("window"):
        yield f"Only points with {describe_window(window, recording['length_unit'])} were analysed."
    yield _SMOOTHING.get(recording["smoothing"], "")


def _artifacts(summaries: Sequence[Summary]) -> str:
    if not all("faults" in each for each in summaries):  # Version 0.1.0 did not look for any.
        return ""
    kinds = dict.fromkeys(artifact["kind"] for each in summaries for artifact in each["faults"])
    found = ", ".join(kind.replace("_", " ") for kind in kinds if not kind.startswith("drift_"))
    return f"The tracks were checked for artifacts (found: {found or 'none'})."


def _flow_and_motion(summary: Summary) -> Iterator[str]:
    if "faults" not in summary and summary["settings"]["remove_drift"]:
        yield "The mean drift was subtracted."
    if any(artifact["kind"] == "drift_removed" for artifact in summary.get("faults", [])):
        yield (
            "The flow, fitted to passive objects or else to the cells' changes of velocity, was "
            "subtracted from the swimming cells."
        )
    if "carried" in summary["screening"]:
        yield _MOTION_MODEL


def _screening(summaries: Sequence[Summary]) -> Iterator[str]:
    """Yield the sentences that count the tracks left out and kept, and name the detector."""
    counts: Counter[str] = Counter()
    for each in summaries:
        counts.update({key: n for key, n in each["screening"].items() if isinstance(n, int)})
    if aside := [f"{counts[key]:,} as {why}" for key, why in _SET_ASIDE.items() if counts[key]]:
        total = sum(each["input"]["tracks"] for each in summaries)
        yield f"Of {count_of(total, 'track')}, screening excluded {listed(aside)}."
    if counts["jumps"]:
        yield f"Tracks were cut at {count_of(counts['jumps'], 'impossible jump')}."
    if counts["tracks_kept"]:
        names = (each["settings"]["detector"] for each in summaries)
        yield (
            f"In the {count_of(counts['tracks_kept'], 'track')} analysed, tumbles were detected by "
            f"{_either(_DETECTORS.get(name, f'the detector “{name}”') for name in names)}."
        )


def _quantities(summaries: Sequence[Summary]) -> Iterator[str]:
    gradient = _either(filter(None, (each["settings"].get("gradient") for each in summaries)))
    for key, sentence in _QUANTITIES.items():
        if any(each["observed"].get(key) for each in summaries):
            yield sentence.format(gradient=gradient)


def _calibration(summary: Summary) -> Iterator[str]:
    if not summary["screening"]["tracks_kept"]:
        yield "No swimming cell was found."
    elif not (calibration := summary["calibration"]):
        yield "Values were not corrected, so they depend on the frame rate and the detector."
    elif not calibration["accepted"]:
        yield "A calibration against simulated recordings was rejected, so no value is corrected."
    elif "grades" not in summary:  # from a release before 0.3
        yield (
            "The corrected values are the true means of a simulated cell, which was adjusted "
            "until its recording, seen through the same detector, matched the data."
        )
    else:
        yield (
            "Values were corrected for the errors of recording and detection by simulation-based "
            "inference, with a neural network trained on simulated cells that tumble by "
            f"{len(TUMBLE_MECHANISMS)} different mechanisms, stop or reverse. The uncertainty of a "
            "corrected value covers both the sampling of cells and all the mechanisms that fit the "
            "data. Corrected values were graded as good, model-dependent or poor by comparing the "
            "data with simulated recordings of a fitted model cell."
        )


def _fit(summary: Summary) -> Iterator[str]:
    if "model" in (fit := summary["fit"]):
        yield (
            f"The turn model of Fier, Hansmann and Buceta (2017; measure “{fit['measure']}”) was "
            f"fitted by maximum likelihood to {fit['angles']:,} observed angles above "
            f"{fit['floor_deg']:g}°, with intervals from {fit['resamples']:,} resamples of "
            f"{fit['resampled']}, and ranked against other distributions by held-out likelihood."
        )
    if summary.get("corrected_fit"):
        yield (
            "The distribution of the true turns was fitted too, allowing for the distortion of "
            "angles in the simulated recordings."
        )
