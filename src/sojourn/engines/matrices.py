"""A product of matrices that a kernel can add to a part of a larger array, as `np.dot` cannot."""

from typing import Any

import scipy.linalg.cython_blas  # noqa: F401  # the BLAS that Numba calls
from llvmlite import ir  # type: ignore[import-untyped]
from numba import types
from numba.core import cgutils

from sojourn.engines.primitives import define
from sojourn.model.units import Array


def multiply(left: Array, right: Array, product: Array, adds: bool) -> None:
    """Set `product` to leftᵀ right, or add that. None may be empty, and each row is contiguous."""
    product[:] = left.T @ right + (product if adds else 0.0)


def _gemm(builder: Any, left: Any, right: Any, product: Any, adds: Any) -> None:
    """BLAS holds matrices by column, so it sees each of these transposed."""
    tools: Any = cgutils
    byte, real = ir.IntType(8), ir.DoubleType()
    inner, rows = tools.unpack_tuple(builder, left.shape)
    columns = builder.extract_value(right.shape, 1)
    stride = builder.sdiv(builder.extract_value(product.strides, 0), product.itemsize)
    alpha, beta = (
        tools.alloca_once_value(builder, each) for each in (real(1.0), builder.uitofp(adds, real))
    )
    alpha, beta, first, second, third = (
        builder.bitcast(each, byte.as_pointer())
        for each in (alpha, beta, right.data, left.data, product.data)
    )
    arguments = [byte(each) for each in b"dnt"]
    arguments += [columns, rows, inner, alpha, first, columns, second, rows, beta, third, stride]
    kind = ir.FunctionType(ir.IntType(32), [each.type for each in arguments])
    builder.call(tools.get_or_insert_function(builder.module, kind, "numba_xxgemm"), arguments)


_REAL: Any = types.float64
define(multiply, types.none(_REAL[:, ::1], _REAL[:, ::1], _REAL[:, :], types.boolean), _gemm)
