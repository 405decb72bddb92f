"""`runtumble convert`: any tracker's export as a plain table."""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from runtumble.cli.flags import Columns, Force, Fps, Json, PixelSize, ZStep
from runtumble.cli.output import print_json, print_line, print_warnings


def convert(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A tracker's export, or a folder.")],
    out: Annotated[Path, typer.Option(metavar="FILE", help="A .csv, .parquet or .geff to write.")],
    fps: Fps = None,
    pixel_size: PixelSize = None,
    z_step: ZStep = None,
    columns: Columns = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Write any tracker's export as a plain table, or as GEFF.

    The table's columns are track, t (s), and x, y and any z (µm). Every linked point is kept. With
    no pixel size, positions in pixels stay in pixels, and a column named `unit` says so.

    \b
    Examples:
      runtumble convert session.xml --out tracks.csv
      runtumble convert spots.csv --fps 20 --pixel-size 0.656 --out tracks.parquet
      runtumble convert session.xml --out tracks.geff
      runtumble convert cells.xlsx --columns track=Cell,frame=Slice --fps 30 --out tracks.csv
    """
    from runtumble.io.outputs import check_targets, publish
    from runtumble.io.read_tracks import read_tracks
    from runtumble.io.trackers.recognise import files_of
    from runtumble.io.write_tracks import check_suffix, write_tracks

    inputs = [file, *files_of(file)] if file.is_dir() else [file]
    check_targets([out], inputs=inputs, force=force)
    check_suffix(out)
    tracks = read_tracks(file, fps=fps, pixel_size=pixel_size, columns=columns, z_step=z_step)
    publish({out: partial(write_tracks, tracks)}, inputs=inputs, force=force)
    print_warnings(tracks.notices)
    tracker = tracks.sources[0].format
    if as_json:
        print_json(
            {
                "out": str(out),
                "tracker": tracker,
                "tracks": tracks.n_tracks,
                "points": tracks.n_points,
                "dims": tracks.dims,
                "fps": tracks.fps,
                "length_unit": tracks.length_unit,
                "warnings": list(tracks.notices),
            }
        )
    else:
        print_line(
            f"Wrote {out}: {tracks.n_tracks:,} tracks, {tracks.n_points:,} points, {tracks.dims}D, "
            f"{tracks.fps:g} frames/s, in {tracks.length_unit} (from {tracker})."
        )
