"""A product of matrices in which each number depends, to the last bit, on its own terms alone.

Those are added one by one, in order. So neither the other rows and columns, nor any terms that are
0, can change it. BLAS promises no such thing: it chooses how to group a sum by the sizes of the
matrices, and those depend on which policies are valued together.
"""

from collections.abc import Iterator
from itertools import product as each_pair
from typing import Any

from llvmlite import ir  # type: ignore[import-untyped]
from numba import types
from numba.core import cgutils

from sojourn.engines.packs import WIDE, as_pack, pack_address
from sojourn.engines.primitives import define
from sojourn.model.units import Array

# The sizes of the tiles of the product that are held in registers. Smaller ones take what is left.
_ROWS, _PACKS = (4, 2, 1), (3, 1)
_tools: Any = cgutils


def multiply(left: Array, right: Array, product: Array, adds: bool) -> None:
    """Set `product` to leftᵀ right, or add that. Rows are contiguous; its own are whole packs."""
    if not adds:
        product[:] = 0.0
    for multiples, row in zip(left, right, strict=True):
        product += multiples[:, None] * row


def _multiply(builder: Any, left: Any, right: Any, product: Any, adds: Any) -> None:
    rows, columns = _tools.unpack_tuple(builder, product.shape)
    for own_columns in _runs(builder, columns, _PACKS, WIDE):
        for own_rows in _runs(builder, rows, _ROWS, 1):
            _tile(builder, left, right, product, adds, own_rows, own_columns)


def _runs(builder: Any, count: Any, sizes: tuple[int, ...], apart: int) -> Iterator[list[Any]]:
    """Opens a loop for each size of run, and gives the indices of one run within it."""
    start = count.type(0)
    for size in sizes:
        step = count.type(size * apart)
        stop = builder.sub(count, builder.srem(builder.sub(count, start), step))
        with _tools.for_range_slice(builder, start, stop, step) as (first, _):
            yield [builder.add(first, count.type(each * apart)) for each in range(size)]
        start = stop


def _tile(
    builder: Any, left: Any, right: Any, product: Any, adds: Any, rows: Any, columns: Any
) -> None:
    def place(matrix: Any, row: Any, column: Any) -> Any:
        stride = builder.ashr(builder.extract_value(matrix.strides, 0), row.type(3))  # of 8 bytes
        return builder.add(builder.mul(row, stride), column)

    nothing = as_pack(builder, ir.DoubleType()(0.0))
    kind = ir.FunctionType(nothing.type, [nothing.type] * 3)
    multiply_add = _tools.get_or_insert_function(builder.module, kind, f"llvm.fmuladd.v{WIDE}f64")
    tile = list(each_pair(rows, columns))
    homes = [pack_address(builder, product, place(product, *each)) for each in tile]
    sums = [_tools.alloca_once(builder, nothing.type) for _ in tile]
    for home, own in zip(homes, sums, strict=True):
        builder.store(builder.select(adds, builder.load(home, align=8), nothing), own)
    with _tools.for_range(builder, builder.extract_value(left.shape, 0)) as term:
        for (row, column), own in zip(tile, sums, strict=True):
            multiple = builder.load(builder.gep(left.data, [place(left, term.index, row)]))
            address = pack_address(builder, right, place(right, term.index, column))
            operands = as_pack(builder, multiple), builder.load(address, align=8), builder.load(own)
            builder.store(builder.call(multiply_add, operands), own)
    for home, own in zip(homes, sums, strict=True):
        builder.store(builder.load(own), home, align=8)


_MATRIX = types.Array(types.float64, 2, "A")
define(multiply, types.none(_MATRIX, _MATRIX, _MATRIX, types.boolean), _multiply)
