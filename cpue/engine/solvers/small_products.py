"""Products of small matrices, for compiled sweeps that make thousands of them.

BLAS first copies its operands into panels, which at these sizes takes as long as the arithmetic.
Here a tile of the result stays in vector registers. Numba cannot say that, so the tile is in LLVM.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import njit, types
from numba.core import cgutils, codegen
from numba.extending import intrinsic

compiled = njit(cache=True, nogil=True, fastmath={"contract", "reassoc"}, error_model="numpy")

_LANES = 8
# As many as the registers hold. It does not change the order of any sum.
_ROWS = 8 if "+avx512f" in codegen.get_host_cpu_features() else 4
_DEPTH = 64  # rows of a tall matrix at a time, which then stay in cache


def _tile(rows: int, is_cut: bool) -> Any:
    """Does `multiply` for `rows` rows from i, and the columns from j that fill a vector."""
    vector, flags = (ir.VectorType(each, _LANES) for each in (ir.DoubleType(), ir.IntType(1)))

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pairs = zip(signature.args[:3], arguments, strict=False)
        a, b, c = (context.make_array(kind)(context, builder, value) for kind, value in pairs)
        keep, i, j = arguments[3:]

        def address(array: Any, row: Any, column: Any) -> Any:
            shape, strides = (
                cgutils.unpack_tuple(builder, t) for t in (array.shape, array.strides)
            )
            return cgutils.get_item_pointer2(
                context, builder, array.data, shape, strides, "A", [row, column]
            )

        def spread(value: Any) -> Any:
            blank, lane = ir.VectorType(value.type, _LANES)(None), ir.IntType(32)
            first = builder.insert_element(blank, value, lane(0))
            return builder.shuffle_vector(first, blank, ir.VectorType(lane, _LANES)(None))

        def call(name: str, returned: Any, *values: Any) -> Any:
            kind = ir.FunctionType(returned, [value.type for value in values])
            return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)

        def lanes(array: Any, row: Any) -> tuple[Any, Any, Any]:
            at = builder.bitcast(address(array, row, j), vector.as_pointer())
            return at, ir.IntType(32)(8), mask

        def load(array: Any, row: Any) -> Any:
            return call("llvm.masked.load.v8f64.p0", vector, *lanes(array, row), vector(None))

        left = spread(builder.sub(builder.extract_value(c.shape, 1), j))
        mask = builder.icmp_signed("<", left.type(list(range(_LANES))), left)
        mask = mask if is_cut else flags([1] * _LANES)
        places = [builder.add(i, i.type(row)) for row in range(rows)]
        sums = [cgutils.alloca_once_value(builder, vector(None)) for _ in places]
        with builder.if_then(builder.fcmp_unordered("!=", keep, keep.type(0))):
            for place, total in zip(places, sums, strict=True):
                builder.store(builder.fmul(spread(keep), load(c, place)), total)
        with cgutils.for_range(builder, builder.extract_value(b.shape, 0)) as loop:
            right = load(b, loop.index)
            for place, total in zip(places, sums, strict=True):
                factor = spread(builder.load(address(a, place, loop.index)))
                added = call("llvm.fmuladd.v8f64", vector, factor, right, builder.load(total))
                builder.store(added, total)
        for place, total in zip(places, sums, strict=True):
            call("llvm.masked.store.v8f64.p0", ir.VoidType(), builder.load(total), *lanes(c, place))

    def typed(_: Any, a: Any, b: Any, c: Any, keep: Any, i: Any, j: Any) -> Any:
        if b.layout == c.layout == "C" and a.dtype == b.dtype == c.dtype == types.float64:
            return types.void(a, b, c, types.float64, types.intp, types.intp), generate
        return None

    return intrinsic(typed)


_whole, _whole_cut, _row, _row_cut = (_tile(n, cut) for n in (_ROWS, 1) for cut in (False, True))


@compiled
def multiply(a: np.ndarray, b: np.ndarray, c: np.ndarray, keep: float) -> None:
    """c ← `keep` c + ab. With `keep` = 0, c is not read."""
    _tiles(a, b, c, keep, 0)


@compiled
def _tiles(a: np.ndarray, b: np.ndarray, c: np.ndarray, keep: float, skew: int) -> None:
    """A `skew` of 1 leaves out the tiles above the diagonal."""
    rows, columns = c.shape
    if a.shape[0] != rows or a.shape[1] != b.shape[0] or b.shape[1] != columns:
        raise ValueError("The matrices do not conform.")
    for j in range(0, columns, _LANES):
        is_cut, first = j + _LANES > columns, j * skew
        last = rows - (rows - first) % _ROWS
        for i in range(first, last, _ROWS):
            _whole_cut(a, b, c, keep, i, j) if is_cut else _whole(a, b, c, keep, i, j)
        for i in range(last, rows):
            _row_cut(a, b, c, keep, i, j) if is_cut else _row(a, b, c, keep, i, j)


@compiled
def add_cross_product(columns: np.ndarray, lower: np.ndarray) -> None:
    """Add `columns`ᵀ `columns` to the lower triangle."""
    for start in range(0, len(columns), _DEPTH):
        rows = columns[start : start + _DEPTH]
        _tiles(rows.T, rows, lower, 1.0, 1)
