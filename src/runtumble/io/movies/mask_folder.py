"""A folder in which Cellpose or Omnipose saved a mask for each frame.

They name a mask after its image, as in `frame12_cp_masks.png`, and save it beside the images or in
a folder `masks` there. A frame in which they found no cell may have no mask.
"""

from pathlib import Path

import numpy as np
import tifffile
from PIL import Image

from runtumble.errors import InputError
from runtumble.io.inputs import opened
from runtumble.io.libraries import damage_reported, unreadable_reported
from runtumble.io.movies.image_folder import open_folder
from runtumble.io.movies.movie import (
    Choice,
    DamageError,
    Frame,
    Frames,
    Movie,
    Picture,
    check_size,
)
from runtumble.io.movies.signatures import NUMBER, masks_in, numbered_images
from runtumble.io.trackers.array_files import SEGMENTATION_ADVICE


def open_masks(folder: Path, name: str, choice: Choice) -> Movie:
    """Open the masks as a movie of labels. Without `choice.labels`, open the folder's images."""
    masks = masks_in(folder)
    if not choice.labels and (images := numbered_images(folder)):
        beside = set(images).intersection(masks)
        if len(images) > len(beside) > len(images) / 10:
            raise InputError(
                f"{name} holds both images and their masks, such as {masks[0].name}. Give --labels "
                "to track the masks, or put the images in a folder of their own."
            )
        movie = open_folder(folder, name, choice)
        if len(beside) == len(images):
            movie.note(
                "The images are named as segmentation masks are. If they are, give --labels."
            )
        return movie
    if not masks:
        raise InputError(f"{name} holds its masks only as _seg.npy. {SEGMENTATION_ADVICE}")
    if not choice.labels:
        raise InputError(f"{name} holds segmentation masks. Give --labels to track them.")
    choice.require_only_one(name, "series", "channel", "plane")
    by_frame = _by_frame(masks, name)
    with unreadable_reported(by_frame[0], "image"):
        height, width = _mask(by_frame[0]).shape[:2]

    def decode(first: int = 0) -> Frames:
        with damage_reported(DamageError):
            for number, path in by_frame.items():
                if number >= first:
                    yield Frame(number, _mask(path))

    length = max(by_frame) + 1
    check_size(name, height, width, length)
    files = tuple(by_frame.values())
    return Movie(name, "segmentation masks", decode, width, height, length, files=files)


def _by_frame(masks: list[Path], name: str) -> dict[int, Path]:
    """Return the masks in order, by the frame number that their names show, from 0."""
    # The same mask may have been saved as PNG and as TIFF.
    by_stem = {path.stem: path for path in masks}
    patterns = {NUMBER.sub("#", stem) for stem in by_stem}
    numbers = [[int(number) for number in NUMBER.findall(stem)] for stem in by_stem]
    counters = [field for field in zip(*numbers, strict=False) if len(set(field)) == len(by_stem)]
    if len(patterns) > 1 or not counters:
        raise InputError(
            f"{name} holds masks that no one number in their names puts in order, such as "
            f"{masks[0].name} and {masks[-1].name}. Give each movie's masks a folder of their own."
        )
    counter = min(counters, key=lambda field: max(field) - min(field))
    ordered = sorted(zip(counter, by_stem.values(), strict=True))
    steps = np.diff([count for count, _ in ordered])
    # The numbers may rise by several a frame, or be times that are not quite even.
    usual = np.quantile(steps, 0.25) if len(steps) else 1
    frames = np.cumsum(np.maximum(np.rint(steps / usual), 1))
    return {int(frame): path for frame, (_, path) in zip([0, *frames], ordered, strict=True)}


def _mask(path: Path) -> Picture:
    """Return the numbers in a mask. Those of a PNG with a palette are its indices."""
    with opened(path) as file:
        if path.suffix.lower() == ".png":
            with Image.open(file, formats=["PNG"]) as image:
                check_size(path.name, image.height, image.width)
                return np.asarray(image)
        with tifffile.TiffFile(file) as tiff:
            shape = [size for size in tiff.series[0].shape if size > 1]
            if len(shape) != 2:
                raise InputError(f"{path} is a stack, and not one frame. Give that file itself.")
            check_size(path.name, *shape)
            return tiff.asarray().reshape(shape)
