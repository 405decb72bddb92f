"""One frame of a movie with the tracks that pass through it, as plain data for the report."""

import base64
import io
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from runtumble.aliases import Floats, Ints
from runtumble.io.movies.movie import Frame, Picture
from runtumble.tracking.image_filters import shrunk
from runtumble.tracks.table import Tracks

TRAIL_SECONDS = 1.0
_LONGEST_SIDE = 1400  # pixels
_TRAIL_POINTS = 30
_MOST_TRAILS = 3000


def grey_range(picture: Picture) -> tuple[float, float]:
    """Return the values to show as black and white. A few hot pixels do not set them."""
    low, high = np.quantile(picture, [0.0001, 0.9999])
    return float(low), float(high if high > low else low + 1)


def as_bytes(picture: Picture, greys: tuple[float, float]) -> NDArray[np.uint8]:
    """Scale a picture to 8 bits, with `greys` as black and white."""
    low, high = greys
    return np.clip((picture.astype(np.float32) - low) * (255 / (high - low)), 0, 255).astype("u1")


def clock_of(numbers: Ints, places: Floats | Ints) -> list[list[float]]:
    """Return a table for interpolating from the tracks' frame numbers to the movie's own.

    The two differ where the camera dropped frames, or the file repeats them.
    """
    pairs = np.column_stack([np.round(places, 2), numbers])
    bends = np.ones(len(pairs), dtype=bool)
    bends[1:-1] = np.diff(pairs, 2, axis=0).any(axis=1)
    return pairs[bends].tolist()


def snapshot_of(frame: Frame, tracks: Tracks, dirt: Floats, blinking: Floats) -> dict[str, Any]:
    """Return a frame as JPEG, with a trail that ends at each cell, and what was left out.

    That is the places of `dirt`, and the corners of `blinking` regions. All are in pixels.
    """
    factor = min(math.ceil(max(frame.pixels.shape) / _LONGEST_SIDE), min(frame.pixels.shape))
    small = shrunk(frame.pixels.astype(np.float32), factor)
    jpeg = io.BytesIO()
    Image.fromarray(as_bytes(small, grey_range(small))).save(jpeg, "JPEG", quality=80)
    frames = max(round(TRAIL_SECONDS * tracks.fps), 5)
    trails = []
    for point in np.flatnonzero(tracks.frame == frame.number)[:_MOST_TRAILS]:
        track = tracks.track_index[point]
        past = tracks.positions[max(tracks.offsets[track], point - frames) : point + 1]
        points = past[:: -math.ceil(frames / _TRAIL_POINTS)][::-1]
        trails.append({"track": int(tracks.ids[track]), "points": points.round(1).tolist()})
    return {
        "frame": frame.number,
        "width": small.shape[1] * factor,
        "height": small.shape[0] * factor,
        "jpeg": base64.b64encode(jpeg.getvalue()).decode(),
        "trails": trails,
        "dirt": dirt[:_MOST_TRAILS].round(1).tolist(),
        "blinking": blinking.round(1).tolist(),
    }
