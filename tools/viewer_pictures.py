"""Take the screenshots of docs/how-to/viewer.md, from a simulated movie.

make test-viewer
xvfb-run -a -s "-screen 0 1400x900x24" .venvs/viewer/bin/python tools/viewer_pictures.py
"""

import sys
import tempfile
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

import numpy as np
from movies import simulated_movie
from napari_user import User
from PIL import Image

from runtumble.io.movies.tiff import write_stack
from runtumble.viewer.overlay import TUMBLE
from runtumble.viewer.qt.panel import SPOTS

PICTURES = Path(__file__).parents[1] / "docs" / "pictures"
FRAME = 60


def photograph(user: User, folder: Path, name: str, height: int | None = None) -> None:
    """Save the window, or so much of the top of the panel."""
    user.wait()
    user.photograph(folder / "window.png")
    picture = Image.open(folder / "window.png").convert("RGB")
    if height:
        picture = picture.crop((picture.width - user.panel.width() - 2, 80, picture.width, height))
    picture.save(PICTURES / f"viewer-{name}.jpg", quality=80, subsampling=0)


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        movie = simulated_movie(45, 200, swimming={"dims": 2}, idle=4, stuck=3, shape=(400, 440))
        path = folder / "simulated.tif"
        write_stack(movie.frames, movie.fps, movie.microscope.pixel_size, path)
        user = User([path], geometry="planar")
        panel = user.panel
        panel.tabs.setCurrentIndex(SPOTS)
        panel.canvas.go_to(FRAME)
        photograph(user, folder, "spots")
        user.press(panel.analyse_button)
        photograph(user, folder, "results", 655)

        overlay = panel.canvas.overlay
        tumbling = np.bincount(overlay.track, overlay.category == TUMBLE)
        steady = np.bincount(overlay.track) * (tumbling > 5) * (tumbling < 25)
        panel.pick(int(steady.argmax()))
        user.draw_box((12, 12), (185, 188))
        photograph(user, folder, "tracks")
        user.close()


if __name__ == "__main__":
    main()
