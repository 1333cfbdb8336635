"""The product of small single-precision matrices, in vector registers.

BLAS first copies its factors into blocks. With a few rows, or a band, that takes longer than the product itself.
numba does not keep a tile of the result in registers by itself, so the vector operations are spelt out here.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import config, types
from numba.extending import intrinsic, models, register_model

from spectrodyn.numerics.jit import kernel

_ROWS, _LANES = 4, 16  # a tile of the result, which takes half of AVX2's registers. LLVM splits it to suit any host.
_VECTOR = ir.VectorType(ir.FloatType(), _LANES)
_INTERPRETED = bool(vars(config)["DISABLE_JIT"])
_intrinsic: Any = intrinsic  # its functions lose their first argument, which its own type does not say


class _Lanes(types.Type):
    """numba's type for `_VECTOR`."""


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Lanes) -> None:
        super().__init__(manager, kind, _VECTOR)


def _address(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), _VECTOR.as_pointer())


@_intrinsic
def _zeros(_: Any) -> Any:
    return _Lanes("lanes")(), lambda *_: _VECTOR(None)


@_intrinsic
def _add_scaled(_: Any, total: Any, factor: Any, array: Any, index: Any) -> Any:
    """total + factor · array.flat[index : index + _LANES]"""

    def build(context: Any, builder: Any, _: Any, values: Any) -> Any:
        first = builder.insert_element(_VECTOR(None), values[1], ir.IntType(32)(0))
        factors = builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), _LANES)(None))
        row = builder.load(_address(context, builder, array, *values[2:]), align=4)
        return builder.fadd(values[0], builder.fmul(factors, row, flags=["contract"]), flags=["contract"])

    usable = array.dtype == types.float32 and array.layout == "C"
    return (total(total, types.float32, array, types.intp), build) if usable else None


@_intrinsic
def _store(_: Any, total: Any, array: Any, index: Any) -> Any:
    """array.flat[index : index + _LANES] = total"""

    def build(context: Any, builder: Any, _: Any, values: Any) -> None:
        builder.store(values[0], _address(context, builder, array, *values[1:]), align=4)

    usable = array.dtype == types.float32 and array.layout == "C"
    return (types.void(total, array, types.intp), build) if usable else None


@kernel
def matmul(left: np.ndarray, right: np.ndarray, out: np.ndarray, band: np.ndarray | None) -> None:
    """out = left @ right, for contiguous float32 matrices. band: `band_of(left)`, or None if it is dense."""
    rows, columns = out.shape
    if rows < _ROWS or columns < _LANES or _INTERPRETED:
        np.dot(left, right, out)
        return
    for tile_top in range(0, rows, _ROWS):
        top = min(tile_top, rows - _ROWS)  # the last tiles overlap their neighbours
        first, stop = 0, len(right)
        if band is not None:
            first, stop = band[top, 0], band[top + _ROWS - 1, 1]
        row_a, row_b, row_c, row_d = left[top], left[top + 1], left[top + 2], left[top + 3]
        for tile_start in range(0, columns, _LANES):
            start = min(tile_start, columns - _LANES)
            a = b = c = d = _zeros()
            for k in range(np.uint64(first), np.uint64(stop)):
                at = np.intp(k) * columns + start
                a, b = _add_scaled(a, row_a[k], right, at), _add_scaled(b, row_b[k], right, at)
                c, d = _add_scaled(c, row_c[k], right, at), _add_scaled(d, row_d[k], right, at)
            _store(a, out, top * columns + start)
            _store(b, out, (top + 1) * columns + start)
            _store(c, out, (top + 2) * columns + start)
            _store(d, out, (top + 3) * columns + start)


def band_of(matrix: np.ndarray) -> np.ndarray:
    """[row, (first, stop)]: the columns outside which each row is zero, widened so that neither ever falls."""
    used = matrix != 0
    first, stop = used.argmax(axis=1), used.shape[1] - used[:, ::-1].argmax(axis=1)
    return np.column_stack([np.minimum.accumulate(first[::-1])[::-1], np.maximum.accumulate(stop)])
