"""`runtumble view`: a movie, tracks or a result in napari."""

import os
import sys
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated

import typer

from runtumble.cli.flags import (
    Cells,
    CellSize,
    Channel,
    Columns,
    Fps,
    Labels,
    MaxStep,
    PixelSize,
    Plane,
    Series,
    Threshold,
    ZStep,
)
from runtumble.errors import InputError, InstallationError, how_to_install

_QT_BINDINGS = ("PySide6", "PyQt6")  # A user's own napari may have come with the second.
_SCREENS = ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")


def view(
    paths: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="[PATH]...",
            help="A movie, a tracker's export or a folder of results. Several are replicates.",
        ),
    ] = None,
    fps: Fps = None,
    pixel_size: PixelSize = None,
    z_step: ZStep = None,
    columns: Columns = None,
    cells: Cells = None,
    cell_size: CellSize = None,
    threshold: Threshold = None,
    max_step: MaxStep = None,
    channel: Channel = None,
    plane: Plane = None,
    series: Series = None,
    labels: Labels = False,
) -> None:
    """Watch the tracks over a movie, choose what to keep, and analyse, in a window.

    This needs the `napari` extra. Every option can also be set in the window.

    \b
    Examples:
      runtumble view
      runtumble view movie.avi --fps 30 --pixel-size 0.45
      runtumble view wild-type
    """
    if not (find_spec("napari") and any(map(find_spec, _QT_BINDINGS))):
        raise InstallationError(f"The viewer needs the `napari` extra. {how_to_install('napari')}")
    for path in paths or ():
        if not os.path.exists(path):
            raise InputError(f"{path}: no such file. Check the name and the folder.")
    from dataclasses import asdict

    from runtumble.tracking.scales import TrackingOptions

    options = TrackingOptions.among(locals())
    settings = asdict(options) | {"z_step": z_step, "columns": columns}
    # Without a screen, Qt would abort the process.
    if sys.platform == "linux" and not any(map(os.environ.get, _SCREENS)):
        raise InstallationError(
            "The viewer needs a screen, and DISPLAY is not set. Run it on your own computer, or "
            "use `runtumble analyze`."
        )
    from runtumble.viewer.qt import plugin

    plugin.view(paths or [], {name: value for name, value in settings.items() if value is not None})
