"""The options of tracking, and sentences that describe how a movie was tracked."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, Self

from runtumble.errors import require_choice
from runtumble.io import limits
from runtumble.io.read_tracks import check_range
from runtumble.messages import count_of

SIGNS = {"dark": -1, "bright": 1}
_ASSUMPTIONS = {
    "swimming": "counts an object that does not swim as a cell if it has the size and contrast of "
    "those that do. It is too low if dirt looks like cells or if cells collect on the glass in "
    "focus, and too high if still cells lie in clumps",
    "diffusing": "has hardly any swimming cells to go by. Whatever diffuses was counted as a cell, "
    "and so were still objects of the same size and contrast",
    "none": "has no moving cells to go by. The clearest still objects were counted as cells",
    "labels": "counts every labelled object as a cell",
}
RANGES = {
    "fps": limits.FPS,
    "pixel_size": limits.PIXEL_SIZE,
    "cell_size": (1, 200),
    "threshold": (2, 1000),
    "max_step": (0.1, 10_000),
}


@dataclass(frozen=True, kw_only=True)
class TrackingOptions:
    """The settings that `track` documents. None leaves one to the file, or to be estimated."""

    fps: float | None = None
    pixel_size: float | None = None
    cells: str | None = None
    cell_size: float | None = None
    threshold: float | None = None
    max_step: float | None = None
    channel: int | None = None
    plane: int | None = None
    series: int | None = None
    labels: bool | None = None

    def __post_init__(self) -> None:
        if self.cells is not None:
            require_choice("kind of cells", self.cells, SIGNS)
        for name, bounds in RANGES.items():
            check_range(f"{name} (--{name.replace('_', '-')})", getattr(self, name), bounds)

    @classmethod
    def among(cls, values: Mapping[str, Any]) -> Self:
        """Pick the options by name out of a function's arguments, or out of other settings."""
        given = {each.name: values.get(each.name) for each in fields(cls)}
        return cls(**given | {"labels": given["labels"] or None})


def assumption_of(settings: dict[str, Any]) -> str:
    """Return the sentences that say how a movie's cells were told from dirt."""
    return f"The motile fraction {_ASSUMPTIONS[settings['likeness']]}."


def describe(settings: dict[str, Any]) -> str:
    """Return one line on a movie and its cells, which says where each scale came from."""

    def origin(key: str) -> str:
        return "as given" if key in settings["given"] else "from the file"

    size, rate = settings["pixel_size"], origin("fps")
    if settings.get("repeated_frames") or settings.get("resampled"):
        rate = "after resampling" if settings["resampled"] else "without the repeated ones"
    return (
        f"{count_of(settings['frames'], 'frame')} of {settings['width']} × {settings['height']} "
        f"pixels at {settings['fps']:g} frames/s ({rate})"
        + (f" and {size:.4g} µm a pixel ({origin('pixel_size')})" if size else "")
        + f", with {settings['cells']} cells {settings['cell_size']:.1f} pixels wide"
    )
