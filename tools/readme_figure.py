"""Draw the README's picture from a folder of results. Arguments: FOLDER PICTURE."""

import sys

import runtumble as rt
from runtumble.plotting.style import new_figure

result = rt.load(sys.argv[1])
figure, axes = new_figure(1, 3, (3.6, 3.3))
for name, ax in zip(("tracks", "turn_angle", "msd"), axes, strict=True):
    result.plot(name, ax)
figure.savefig(sys.argv[2], dpi=130, facecolor="white")
