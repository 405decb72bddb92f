"""`runtumble track`: from a movie to a table of tracks."""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from runtumble.cli.flags import (
    Cells,
    CellSize,
    Channel,
    Force,
    Fps,
    Json,
    Labels,
    MaxStep,
    MoviePath,
    PixelSize,
    Plane,
    Series,
    Threshold,
    ZStep,
)
from runtumble.cli.output import (
    compilation_notice,
    print_json,
    print_line,
    print_warnings,
    progress,
)
from runtumble.errors import InputError


def track(
    movie: MoviePath,
    out: Annotated[Path, typer.Option(metavar="FILE", help="A .csv, .parquet or .geff to write.")],
    fps: Fps = None,
    pixel_size: PixelSize = None,
    z_step: ZStep = None,
    video: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Also write an .mp4 of the first frames, with tracks."),
    ] = None,
    cells: Cells = None,
    cell_size: CellSize = None,
    threshold: Threshold = None,
    max_step: MaxStep = None,
    channel: Channel = None,
    plane: Plane = None,
    series: Series = None,
    labels: Labels = False,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Find the cells in a movie, and write their tracks.

    The table's columns are track, t (s), and x, y and cell_length (µm). A picture of what was found
    goes beside it, as NAME.tracking.png.

    The first pixel's centre is (0, 0), x runs along a row, and the first frame is at t = 0.

    \b
    Examples:
      runtumble track movie.avi --fps 30 --pixel-size 0.45 --out tracks.csv
      runtumble track stack.tif --channel 2 --out tracks.parquet --video check.mp4
    """
    with progress("Loading") as report, compilation_notice():
        from runtumble.io.outputs import check_targets, publish
        from runtumble.io.read_tracks import as_replicates
        from runtumble.io.write_tracks import check_suffix, write_tracks
        from runtumble.plotting import movie_overlay
        from runtumble.tracking.scales import TrackingOptions, describe
        from runtumble.tracking.track_movie import opened_movie, tracked_movie

        options = TrackingOptions.among(locals())
        check_targets([out, video] if video else [out], inputs=[movie], force=force)
        check_suffix(out)
        if video:
            movie_overlay.check_suffix(video)
        opened = opened_movie(movie, options)
        tracked = tracked_movie(opened, options, report)
        tracks = as_replicates([tracked.tracks])
        settings = tracks.movies[0].settings
        publish({out: partial(write_tracks, tracks)}, inputs=opened.files, force=force)
        # These come after the tracks, which must not be lost with them.
        failure, beside = None, out.with_name(f"{out.stem}.tracking.png")
        picture, notices = str(beside), list(tracks.notices)
        try:
            # In a folder of images, it would be taken for one more frame.
            if movie.is_dir() and out.resolve().parent == movie.resolve():
                raise InputError("It would lie among the movie's frames. Choose another --out.")
            draw = partial(movie_overlay.write_picture, tracks)
            publish({beside: draw}, inputs=opened.files, force=force)
        except InputError as error:
            picture = ""
            notices.append(f"The picture of the tracking was not written. {error}")
        if video:
            write = partial(
                movie_overlay.write_video, opened, tracked.in_movie, settings["cell_size"], report
            )
            try:
                publish({video: write}, inputs=opened.files, force=force)
            except InputError as error:
                failure = str(error).replace("--out", "--video")
    if z_step:
        notices.append("The tracks are 2D, so --z-step has no effect.")
    print_warnings(notices)
    if failure:
        raise InputError(f"{failure} The tracks are saved in {out}.")
    if as_json:
        print_json(
            {
                "out": str(out),
                "picture": picture or None,
                "video": str(video) if video else None,
                "tracks": tracks.n_tracks,
                "points": tracks.n_points,
                "dims": tracks.dims,
                "fps": tracks.fps,
                "length_unit": tracks.length_unit,
                "tracking": settings,
                "warnings": notices,
            }
        )
    else:
        print_line(f"Read {opened.name}: {describe(settings)}.")
        print_line(
            f"Wrote {out}: {tracks.n_tracks:,} tracks, {tracks.n_points:,} points, "
            f"in {tracks.length_unit}."
        )
        if picture:
            print_line(f"See {picture} for what was found.")
        if video:
            print_line(f"Play {video} to judge the tracking.")
