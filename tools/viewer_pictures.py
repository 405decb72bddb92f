"""Take the screenshots of docs/how-to/viewer.md, from a measured movie in RUNTUMBLE_DATA.

make test-viewer
xvfb-run -a -s "-screen 0 1400x900x24" .venvs/viewer/bin/python tools/viewer_pictures.py
"""

import os
import shutil
import sys
import tempfile
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

import numpy as np
from napari_user import User
from PIL import Image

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
        movie = shutil.copy(Path(os.environ["RUNTUMBLE_DATA"], "movies", "suspension.mp4"), folder)
        user = User([Path(movie)], fps=26.87, pixel_size=0.4545, geometry="planar")
        panel, camera = user.panel, user.viewer.scene.camera
        panel.tabs.setCurrentIndex(SPOTS)
        panel.canvas.go_to(FRAME)
        camera.zoom *= 2.2
        photograph(user, folder, "spots")
        user.press(panel.analyse_button)
        photograph(user, folder, "results", 655)

        overlay = panel.canvas.overlay
        tumbling = np.bincount(overlay.track, overlay.look == TUMBLE)
        steady = np.bincount(overlay.track) * (tumbling > 5) * (tumbling < 25)
        user.viewer.reset_view()
        panel.pick(int(steady.argmax()))
        user.draw_box((20, 25), (290, 470))
        photograph(user, folder, "tracks")
        user.close()


if __name__ == "__main__":
    main()
