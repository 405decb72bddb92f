"""What a search for one kind of fault hands back."""

from dataclasses import dataclass

from runtumble.aliases import Bools
from runtumble.tracks.table import Tracks
from runtumble.words import count_of


@dataclass(frozen=True, eq=False)
class Mend:
    kind: str
    warning: str  # names the fault, says how much it touched, and gives the remedy
    touched: Bools  # per point
    set_aside: bool = False  # whether the touched points are left out
    tracks: Tracks | None = None  # the same points, if their positions or frames were put right
    carried: Bools | None = None  # per point: it belongs to a cell that only a flow moves


def amount(touched: Bools, tracks: Tracks) -> str:
    """For a warning: "1,200 points (12%) in 15 tracks"."""
    points, cells = int(touched.sum()), len(set(tracks.track_index[touched].tolist()))
    percent = 100 * points / tracks.n_points
    share = f"{percent:.0f}%" if percent >= 1 else "under 1%"
    return f"{count_of(points, 'point')} ({share}) in {count_of(cells, 'track')}"
