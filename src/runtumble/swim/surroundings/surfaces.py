"""The geometry of walls and obstacles, in compiled code.

A surface has a number: 0 to 5 for the low and high walls along x, y and z, and WALLS + k for row k
of the obstacles. `world` is the record that `contacts` makes.
"""

import math
from typing import Any

import numpy as np

from runtumble.kernels.compiled import inlined
from runtumble.kernels.linked import Record, numbers_at, record_at
from runtumble.swim.stage import Triple
from runtumble.swim.surroundings.coordinates import wrapped
from runtumble.swim.surroundings.obstacles import OBSTACLE

WALLS = 6
_ROW_BYTES = OBSTACLE.itemsize
_OVERSHOOT = 1e-7  # µm past the edge of a lattice's cell, so as to be in the next.


@inlined
def neighbours(world: Record, point: Triple) -> tuple[int, int]:
    """The first and last `member`, plus one, that may lie within `world.reach` of a point."""
    found = 0
    for axis in range(3):
        place = (wrapped(point[axis], world.period[axis]) - world.corner[axis]) * world.density[
            axis
        ]
        found = found * world.shape[axis] + int(min(max(place, 0.0), world.shape[axis] - 1.0))
    starts = numbers_at(world.starts, np.int64)
    return starts[found] - WALLS, starts[found + 1]


@inlined
def member(world: Record, k: int, first: int) -> int:
    """The surface that is number `k` among neighbours. The walls come first."""
    return k - first if k < first + WALLS else WALLS + numbers_at(world.members, np.int64)[k]


@inlined
def kind_of(world: Record, surface: int) -> int:
    """Its place in SURFACES, or −1 for a wall that is not there."""
    return world.wall_kinds[surface // 2] if surface < WALLS else _obstacle(world, surface).surface


@inlined
def gap(world: Record, surface: int, point: Triple) -> tuple[float, Triple]:
    """How far a point is from a surface, below 0 if inside it, and the surface's normal there."""
    if surface < WALLS:
        axis, sign = surface // 2, 1.0 - 2 * (surface % 2)
        normal = sign * (axis == 0), sign * (axis == 1), sign * (axis == 2)
        return world.walls[axis] / 2 + sign * point[axis], normal
    obstacle = _obstacle(world, surface)
    x, y, z = _offset(obstacle, point)
    distance = max(math.sqrt(x * x + y * y + z * z), 1e-300)
    return distance - obstacle.radius, (x / distance, y / distance, z / distance)


@inlined
def approach(world: Record, surface: int, point: Triple, path: Triple) -> tuple[float, bool]:
    """The share of a straight path that is surely clear of a surface, and whether it then hits."""
    if surface < WALLS:
        distance, normal = gap(world, surface, point)
        closing = -dot(path, normal)
        return (max(distance, 0.0) / closing, True) if closing > 0 else (math.inf, False)
    obstacle = _obstacle(world, surface)
    offset, clear = _offset(obstacle, point), math.inf
    for axis in range(3):  # Further on, another copy is the nearest.
        if obstacle.period[axis] and path[axis]:
            room = obstacle.period[axis] / 2 - offset[axis] * math.copysign(1.0, path[axis])
            clear = min(clear, (room + _OVERSHOOT) / abs(path[axis]))
    across = path[0], path[1], path[2] * obstacle.bounded[2]
    closing, outside = -dot(offset, across), dot(offset, offset) - obstacle.radius**2
    discriminant = closing**2 - dot(across, across) * outside
    if closing > 0 and discriminant > 0:
        return max(outside, 0.0) / (closing + math.sqrt(discriminant)), True
    return clear, False


@inlined
def dot(u: Triple, v: Triple) -> float:
    return u[0] * v[0] + u[1] * v[1] + u[2] * v[2]


@inlined
def _obstacle(world: Record, surface: int) -> Any:
    return record_at(world.obstacles + (surface - WALLS) * _ROW_BYTES, OBSTACLE)


@inlined
def _offset(obstacle: Any, point: Triple) -> Triple:
    """From the centre of the nearest copy to the point."""
    return (
        wrapped(point[0] - obstacle.centre[0], obstacle.period[0]),
        wrapped(point[1] - obstacle.centre[1], obstacle.period[1]),
        wrapped(point[2] - obstacle.centre[2], obstacle.period[2]) * obstacle.bounded[2],
    )
