"""The report's evidence that a movie was tracked well: a clip, and one whole frame."""

import base64
import io
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from runtumble.aliases import Floats
from runtumble.analysis.result_data import ANALYSED, MOST_MOVIES_SHOWN, ResultData
from runtumble.errors import InputError
from runtumble.messages import valid_text
from runtumble.plotting import movie_overlay
from runtumble.plotting.track_plots import track_offsets
from runtumble.report.track_viewer import as_digits, state_codes
from runtumble.tracking.preview import TRAIL_SECONDS
from runtumble.tracking.scales import describe

_CLIP_BYTES = 2_600_000  # of all the pictures in a page
_CLIP_POINTS = 40_000  # of all their tracks
_TRAIL_FRAMES = (5, 100)
_WHOLE = 0.95  # of a frame's side; shrinking drops a few rows and columns
_STILL_DPI = 130  # if there is one movie


def movie_evidence(data: ResultData, share: float = 1) -> list[dict[str, Any]]:
    """Return, for the page, each movie's name, a line about it, one whole frame, and its clip.

    `share` scales the number of bytes that all the movies together may add to the page.
    """
    movies, shown = data.movies[:MOST_MOVIES_SHOWN], []
    for index, settings in enumerate(movies):
        own = share / len(movies)
        figure, ax = movie_overlay.frame_figure(settings["width"], settings["height"])
        draw_still(data, ax, index)
        picture = io.BytesIO()
        dpi = round(_STILL_DPI * own**0.33)
        figure.savefig(picture, format="jpeg", dpi=dpi, pil_kwargs={"quality": 80})
        address = "data:image/jpeg;base64," + base64.b64encode(picture.getvalue()).decode()
        shown.append(
            {
                "name": settings["name"],
                "about": describe(settings),
                "image": address,
                "clip": _clip(data, index, own),
            }
        )
    return shown


def draw_still(data: ResultData, ax: Axes, index: int = 0) -> None:
    """Draw the stored frame of movie `index`, with its cells marked as analysed or set aside."""
    if not data.movies:
        raise InputError("These tracks were not made from a movie, so there is no frame to show.")
    settings, still = data.movies[index], data.curves["stills"][index]
    frames = _points(data, index, still["frame"], still["frame"])
    analysed = set(frames["track"][frames["state"].isin(ANALYSED)])
    others = {trail["track"] for trail in still["trails"]} - analysed
    movie_overlay.draw_frame(ax, still, settings, {"Analysed": analysed, "Set aside": others})


def _points(data: ResultData, index: int, first: float, last: float) -> pd.DataFrame:
    """Return the rows of frames.csv for movie `index`, from one frame to another."""
    frames = data.frames[data.frames["frame"].between(first, last)]
    if "file" in frames:
        return frames[frames["file"] == valid_text(data.movies[index]["name"])]
    return frames


def _clip(data: ResultData, index: int, share: float) -> dict[str, Any] | None:
    """Return a movie's clip with its tracks, as clip.js reads it. Earlier releases stored none."""
    settings, still = data.movies[index], data.curves["stills"][index]
    if not (stored := still.get("clip")):
        return None
    sizes = np.cumsum([len(jpeg) for jpeg in stored["jpegs"]])
    count = max(int(np.searchsorted(sizes, share * _CLIP_BYTES)), 1)
    trail = int(np.clip(round(TRAIL_SECONDS * settings["fps"]), *_TRAIL_FRAMES))
    corner, size = np.reshape(stored["box"], (2, 2))
    while True:
        frames = stored["frames"][:count]
        points = _points(data, index, frames[0] - trail - 1, frames[-1] + 1)
        places = points[["x", "y"]].to_numpy() / still["pixel"] + 0.5 - corner
        inside = ((places >= 0) & (places <= size)).all(axis=1)
        if inside.sum() <= share * _CLIP_POINTS or (count, trail) == (1, 0):
            break
        # In a crowd the clip is shortened, since a cell without a ring would seem to be missed.
        count, trail = max(2 * count // 3, 1), trail // 2
    dirt = np.reshape(still["dirt"], (-1, 2)) + 0.5 - corner
    return {
        "size": size.tolist(),
        "cropped": bool((size < _WHOLE * np.array([settings["width"], settings["height"]])).any()),
        "pixel": still["pixel"][0],
        "unit": data.unit,
        "fps": settings["fps"],
        "cell": settings["cell_size"],
        "trail": trail,
        "frames": frames,
        "jpegs": stored["jpegs"][:count],
        "dirt": dirt[((dirt >= 0) & (dirt <= size)).all(axis=1)].round(1).tolist(),
        "paths": _paths(points[inside], places[inside]),
    }


def _paths(points: pd.DataFrame, places: Floats) -> list[dict[str, Any]]:
    """Return each unbroken piece of track, with its places in tenths of a pixel."""
    frame, states = points["frame"].to_numpy(), state_codes(points)
    breaks = np.union1d(track_offsets(points), np.flatnonzero(np.diff(frame) != 1) + 1)
    x, y = np.rint(10 * places).astype(np.int64).T.tolist()
    return [
        {"first": int(frame[a]), "x": x[a:b], "y": y[a:b], "states": as_digits(states[a:b])}
        for a, b in pairwise(breaks)
    ]
