"""Turning a cell that the surroundings act on."""

from runtumble.kernels.compiled import inlined
from runtumble.kernels.elementary import f32
from runtumble.swim.block import Vector, blend, dot


@inlined
def carried(v: Vector, old: Vector, new: Vector) -> Vector:
    """`v` after the least rotation that takes the unit vector `old` to `new`."""
    between = blend(f32(1), old, f32(1), new)
    mirrored = blend(f32(1), v, -dot(v, between) / (f32(1) + dot(old, new)), between)
    return blend(f32(1), mirrored, f32(2) * dot(v, old), new)
