"""Options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

Json = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]
Seed = Annotated[
    int,
    typer.Option(
        metavar="N", min=0, max=2**63 - 1, help="The same seed gives the same random numbers."
    ),
]
Force = Annotated[bool, typer.Option("--force", help="Replace files that runtumble did not write.")]
Fps = Annotated[
    float | None,
    typer.Option(metavar="RATE", help="The camera's frames per second. Overrides the file's."),
]
PixelSize = Annotated[
    float | None, typer.Option(metavar="UM", help="µm per pixel. Overrides the file's unit.")
]
ZStep = Annotated[
    float | None, typer.Option(metavar="UM", help="µm between z slices, if z is a slice number.")
]
Columns = Annotated[
    str | None,
    typer.Option(
        metavar="ROLE=NAME,...",
        help="Which column is which, such as 'track=Cell,frame=Slice,x=X,y=Y'.",
    ),
]
Folder = Annotated[Path, typer.Option(metavar="DIR", help="The folder to write.")]
Quick = Annotated[
    bool,
    typer.Option("--quick", help="Take a first look: give observed values, but no corrected ones."),
]
Geometry = Annotated[
    str | None,
    typer.Option(
        metavar="bulk|planar",
        help="bulk: the cells swim in 3D (the default). planar: a chamber or a surface holds them "
        "in a plane.",
    ),
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on the Dask cluster at this address.")
]
GroupName = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="Compare only this group of each recording, such as free."),
]

MoviePath = Annotated[
    Path,
    typer.Argument(metavar="MOVIE", help="A microscope's file, a video, or a folder of images."),
]
Cells = Annotated[
    str | None,
    typer.Option(metavar="dark|bright", help="In a movie: how cells look. Found if not given."),
]
CellSize = Annotated[
    float | None,
    typer.Option(metavar="PIXELS", help="In a movie: a cell's width. Found if not given."),
]
Threshold = Annotated[
    float | None,
    typer.Option(
        metavar="TIMES",
        help="In a movie: the least contrast of a cell, as a multiple of the noise.",
    ),
]
MaxStep = Annotated[
    float | None,
    typer.Option(
        metavar="PIXELS",
        help="In a movie: the furthest that a cell moves between frames. Found if not given.",
    ),
]
Channel = Annotated[
    int | None, typer.Option(metavar="N", help="In a movie: the channel or colour, counted from 1.")
]
Plane = Annotated[
    int | None, typer.Option(metavar="N", help="In a movie: the z plane, counted from 1.")
]
Series = Annotated[
    int | None,
    typer.Option(metavar="N", help="In a movie: the recording or stage position, counted from 1."),
]
Labels = Annotated[
    bool,
    typer.Option("--labels", help="The movie holds segmentation labels, as from Omnipose."),
]
