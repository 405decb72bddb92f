"""Wide tables: a row for each frame, and columns for each track, as in `Frame,X1,Y1,X2,Y2`."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa

from runtumble.errors import InputError
from runtumble.io.points import Points
from runtumble.io.tables.columns import Choices, assign, candidates
from runtumble.io.tables.header import Heading, Table, split_title
from runtumble.io.trackers.dialect import COMMON_NAMES, PLAIN
from runtumble.io.trackers.matrices import as_track_ids, join_tracks, without_padding

_POSITION = r"(?:pos(?:ition)?|coord(?:inate)?s?)"
_ROLE = rf"(?:{_POSITION}[\W_]*)?(?P<role>x|y|z|time|t|frame)(?:[\W_]*{_POSITION})?"
# A number or a word for a cell must be in the name: vx and x_err are not other tracks.
_NAME = r"(?P<name>\d+|(?:track|traj|cell|particle|bug|bact|obj|fish|spot).*?|[a-z]*[\W_]*\d+)"
_TITLE_PATTERNS = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        rf"{_ROLE}[\W_]*{_NAME}",
        rf"{_NAME}[\W_]*{_ROLE}",
        rf"{_ROLE}[\W_]+(?P<name>(?-i:[A-Z]))",
        rf"(?P<name>(?-i:[A-Z]))[\W_]+{_ROLE}",
    )
]
_CLOCK_NAMES = {"t": COMMON_NAMES["t"], "frame": [*COMMON_NAMES["frame"], "slice"]}
_NUMBERED_COPY = re.compile(r"(.+)\.\d+")  # pandas renames the second x to x.1

Groups = dict[str, dict[str, int]]  # for each track, its column in each role


def track_columns(headings: Sequence[Heading], choices: Choices) -> Groups:
    """Return the columns of each track. There are none unless the table is wide."""
    if {"x", "y", "track"} & choices.keys() or "track" in candidates(headings, COMMON_NAMES, {}):
        return {}
    groups = _by_repetition(headings)
    if not groups and not {"x", "y"} <= candidates(headings, COMMON_NAMES, {}).keys():
        groups = _by_title(headings)
    positioned = {name: roles for name, roles in groups.items() if {"x", "y"} & roles.keys()}
    is_wide = len(positioned) > 1 and any(
        {"x", "y"} <= roles.keys() for roles in positioned.values()
    )
    return positioned if is_wide else {}


def read_wide(table: Table, groups: Groups, choices: Choices) -> Points:
    """Read a wide table as one recording, given the columns of each track."""
    own = {i for roles in groups.values() for i in roles.values()}
    others = [Heading("", "") if i in own else h for i, h in enumerate(table.headings)]
    clock_choices = {role: title for role, title in choices.items() if role in _CLOCK_NAMES}
    shared = assign(replace(table, headings=others), _CLOCK_NAMES, clock_choices)
    wanted = sorted(own | set(shared.values()))
    fetched = dict(zip(wanted, table.fetch(wanted, wanted), strict=True))
    row_numbers = len(table.headings)  # a last column, which counts the rows
    fetched[row_numbers] = pa.chunked_array([np.arange(len(fetched[wanted[0]]))])

    def fetch(columns: Sequence[int], numeric: Collection[int]) -> list[pa.ChunkedArray]:
        return [fetched[i] for i in columns]

    # Only the fetched columns keep their titles, so that no other is asked for.
    headings = [h if i in fetched else Heading("", "") for i, h in enumerate(table.headings)]
    cached = replace(table, headings=[*headings, Heading("", "")], fetch=fetch, index=None)
    parts = []
    for name, roles in groups.items():
        if not {"x", "y"} <= roles.keys():
            unpaired = table.headings[roles.get("x", roles.get("y", 0))].text
            raise InputError(
                f"{table.name} has columns for each track, but {unpaired!r} lacks its partner: "
                f"track {name} needs both x and y. Correct the header."
            )
        chosen = shared | {r: i for r, i in roles.items() if choices.get(r, r) is not None}
        if is_untimed := not chosen.keys() & _CLOCK_NAMES.keys():
            chosen["frame"] = row_numbers
        part = without_padding(PLAIN.read_columns(cached, chosen)[0])
        notice = "There is no column of times or frames, so each row was taken for one frame."
        parts.append(part.noting(notice) if is_untimed else part)
    return replace(join_tracks(parts, as_track_ids(groups), table.name), format="wide table")


def role_and_track(heading: Heading) -> tuple[str, str] | None:
    """Return the role and the track that a title such as `X1` or `Cell 7 y` names, if it does."""
    title = split_title(heading.text)[0].strip(" #)]")
    match = next(filter(None, (pattern.fullmatch(title) for pattern in _TITLE_PATTERNS)), None)
    return (match["role"].lower().replace("time", "t"), match["name"]) if match else None


def _by_title(headings: Sequence[Heading]) -> Groups:
    """Group the columns by the track that their titles name, as in `X1,Y1,X2,Y2`."""
    groups: Groups = {}
    for i, heading in enumerate(headings):
        if found := role_and_track(heading):
            role, track = found
            if groups.setdefault(track, {}).setdefault(role, i) != i:
                return {}
    return groups


def _by_repetition(headings: Sequence[Heading]) -> Groups:
    """Group columns whose titles repeat, as in `X,Y,X,Y`. The tracks are numbered from 1."""
    plain = [
        replace(h, name=re.sub(r"\W", "", split_title(copy[1])[0].lower()))
        if (copy := _NUMBERED_COPY.fullmatch(h.text))
        else h
        for h in headings
    ]
    found = candidates(plain, {role: COMMON_NAMES[role] for role in ("t", "frame", *"xyz")}, {})
    counts = Counter({role: len(columns) for role, columns in found.items()})
    if counts["x"] < 2 or counts["x"] != counts["y"]:
        return {}
    if len({headings[i].unit for i in found["x"]} - {None}) > 1:  # one track, in two units
        return {}
    return {
        str(k + 1): {role: found[role][k] for role in found if counts[role] == counts["x"]}
        for k in range(counts["x"])
    }
