"""Products of small float32 matrices, which BLAS does at half the speed on many processors."""

from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from runtumble.aliases import Singles
from runtumble.kernels.compiled import inlined

COLUMNS = 16
# As many sums as the registers hold. The result does not depend on it.
_ROWS = 8 if binding.get_host_cpu_features().get("avx512f") else 6
_VECTOR = ir.VectorType(ir.FloatType(), COLUMNS)


@inlined
def multiply(left: Singles, right: Singles, out: Singles) -> None:
    """out = left @ right, leaving aside any further rows of `right` and `out`.

    Those two are C-contiguous, and as wide as a whole number of COLUMNS.
    """
    for row in range(0, len(left), _ROWS):
        for column in range(0, right.shape[1], COLUMNS):
            _tile(left, right, out, row, column)


@intrinsic
def _tile(_: Any, left: Any, right: Any, out: Any, row: Any, column: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kinds, (row, column) = signature.args, values[3:]
        arrays = [context.make_array(kinds[k])(context, builder, values[k]) for k in range(3)]

        def at(k: int, *place: Any) -> Any:
            entry = cgutils.get_item_pointer(context, builder, kinds[k], arrays[k], place)
            return builder.bitcast(entry, _VECTOR.as_pointer()) if k else entry

        count, inner = cgutils.unpack_tuple(builder, arrays[0].shape)
        last = builder.sub(count, row.type(1))
        rows = [builder.add(row, row.type(k)) for k in range(_ROWS)]
        rows = [builder.select(builder.icmp_signed("<", r, last), r, last) for r in rows]
        sums = [cgutils.alloca_once_value(builder, _VECTOR(None)) for _ in rows]
        shape = ir.FunctionType(_VECTOR, [_VECTOR] * 3)
        fma = cgutils.get_or_insert_function(builder.module, shape, f"llvm.fmuladd.v{COLUMNS}f32")
        zeros = ir.VectorType(ir.IntType(32), COLUMNS)(None)
        with cgutils.for_range(builder, inner) as loop:
            weights = builder.load(at(1, loop.index, column), align=4)
            for r, total in zip(rows, sums, strict=True):
                one = builder.load(at(0, r, loop.index))
                one = builder.insert_element(_VECTOR(None), one, row.type(0))
                every = builder.shuffle_vector(one, one, zeros)
                builder.store(builder.call(fma, [every, weights, builder.load(total)]), total)
        for r, total in zip(rows, sums, strict=True):
            builder.store(builder.load(total), at(2, r, column), align=4)
        return context.get_dummy_value()

    assert right.layout == out.layout == "C"
    return types.none(left, right, out, types.int64, types.int64), generate
