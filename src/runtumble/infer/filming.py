"""Filming a simulated swimmer as the data was filmed, with the same lengths of track and gaps."""

import math
from dataclasses import dataclass

import numpy as np

from runtumble.aliases import Bools
from runtumble.swim.batch.chunks import film_cells
from runtumble.swim.scenario.scenario import Scenario
from runtumble.tracks.table import Tracks, from_array, pool

_LONGEST = 1000  # frames; a longer track is imitated by its beginning


@dataclass(frozen=True, eq=False)
class Schedule:
    """Which frames of which cells are seen: arrays of (cells, frames), each for like lengths."""

    groups: tuple[Bools, ...]

    @classmethod
    def like(cls, tracks: Tracks, points: int) -> "Schedule":
        """About so many points, in tracks picked evenly from the shortest to the longest."""
        elapsed = tracks.frame - tracks.frame[tracks.offsets[tracks.track_index]]
        early = elapsed < _LONGEST
        spans = np.maximum.reduceat(elapsed * early, tracks.offsets[:-1]) + 1
        sizes = np.add.reduceat(early, tracks.offsets[:-1], dtype=np.int64)
        cells = math.ceil(points / sizes.mean())
        # The last key orders tracks that differ only in their gaps, whatever their names.
        order = np.lexsort((np.add.reduceat(elapsed**2 * early, tracks.offsets[:-1]), sizes, spans))
        picks = order[((np.arange(cells) + 0.5) * tracks.n_tracks / cells).astype(np.int64)]
        size_class = np.floor(np.log2(spans.max() / spans[picks]) / 1.5)
        groups = []
        for members in (picks[size_class == k] for k in np.unique(size_class)):
            seen = np.zeros((len(members), max(spans[members].max(), 2)), dtype=bool)
            for row, track in zip(seen, members, strict=True):
                row[elapsed[tracks.offsets[track] :][: sizes[track]]] = True
            groups.append(seen)
        return cls(tuple(groups))

    @property
    def points(self) -> int:
        return sum(int(seen.sum()) for seen in self.groups)

    def shoot(self, scenario: Scenario, seed: int) -> Tracks:
        """The scenario's swimmer through its camera. Its `cells` and `seconds` are not used."""
        films, first, fps = [], 0, scenario.camera.fps
        for seen in self.groups:
            cells, frames = seen.shape
            take = scenario.replace(cells=first + cells, seconds=(frames - 1) / fps)
            filmed = film_cells(take, seed, range(first, first + cells)).positions
            filmed[~seen] = np.nan
            films.append(from_array(filmed, fps, first_id=first))
            first += cells
        return pool(films)
