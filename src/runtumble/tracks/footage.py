"""What is kept of a movie once it has been tracked."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True, eq=False, repr=False)
class Footage:
    """The record of one movie's tracking. Both parts are plain data, ready for JSON."""

    settings: dict[str, Any]  # the movie's name, and what was given or found
    still: dict[str, Any]  # one frame, with the tracks that pass through it
