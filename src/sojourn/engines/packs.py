"""Lets a kernel work on a pack of eight numbers at once.

    for at in range(0, count, WIDE):
        row[eight(at)] += multiple * values[eight(at)]

That means what it does in NumPy. But a pack is held in the processor's widest registers, whatever
those are, and no array is made. The compiler can vectorise a plain loop too, but first tests for
overlaps and afterwards finishes one number at a time. In a short loop, that is most of the work.

No index is checked, and a pack is never cut short. So an array must have room for the last pack
to run on, as those from `padded` do. Packs have +, -, * and /, with each other and with numbers.
"""

import operator
from functools import partial
from typing import Any, TypeVar

import numba.extending
import numpy as np
from llvmlite import ir  # type: ignore[import-untyped]

from sojourn.engines.compiled import compiled, merged
from sojourn.engines.primitives import define
from sojourn.model.units import Array

WIDE = 8
Real = TypeVar("Real", float, Array)  # a number or a pack. A kernel that takes one is `inlined`


def eight(at: int) -> slice:
    """The index of a pack, in a contiguous array with one axis."""
    return slice(at, at + WIDE)


def ramp(first: float) -> Array:
    """A pack that rises by 1."""
    return first + np.arange(WIDE, dtype=np.float64)


def only(pack: Array, count: int) -> Array:
    """With 0 in place of all but its first `count` numbers."""
    return np.where(np.arange(WIDE) < count, pack, 0.0)


def at_least(pack: Array, least: float) -> Array:
    """With `least` in place of each number that is less. One that is not a number stays so."""
    return np.where(pack < least, least, pack)


def total(pack: Array) -> float:
    """The sum of its numbers."""
    return float(pack.sum())


@merged
def whole_packs(count: int) -> int:
    """The least multiple of `WIDE` that is so many."""
    return -(-count // WIDE) * WIDE


@compiled
def padded(size: int) -> Array:
    """An unfilled array that starts on a line of the cache, and has a pack to spare."""
    room = np.empty(size + 2 * WIDE)
    start = -(np.int64(room.ctypes.data) // room.itemsize) % WIDE
    return room[start : start + size]


@merged
def fill(row: Array, value: float) -> None:
    for at in range(0, len(row), WIDE):
        row[eight(at)] = value


@merged
def add(row: Array, multiple: float, values: Array) -> None:
    for at in range(0, len(row), WIDE):
        row[eight(at)] += multiple * values[eight(at)]


@compiled
def zeros(size: int) -> Array:
    """One that is `padded`."""
    row = padded(size)
    fill(row, 0.0)
    return row


# The rest tells Numba how to compile those. It has few annotations.
_numba: Any = numba
_types, _extending = _numba.types, _numba.extending
_NUMBERS, _PLACES = ir.VectorType(ir.DoubleType(), WIDE), ir.VectorType(ir.IntType(32), WIDE)


class _Pack(_types.Type):  # type: ignore[misc, name-defined]
    held_as = _NUMBERS


class _Eight(_types.Type):  # type: ignore[misc, name-defined]
    held_as = ir.IntType(64)


def _model(manager: Any, kind: Any) -> Any:
    return _extending.models.PrimitiveModel(manager, kind, kind.held_as)


_PACK, _EIGHT = _Pack("pack"), _Eight("eight")
_ROW, _SHORT_ROW = _types.float64[::1], _types.float32[::1]
_extending.register_model(_Pack)(_model)
_extending.register_model(_Eight)(_model)


def as_pack(builder: Any, value: Any) -> Any:
    """A number as a pack of copies; or a pack as it is."""
    if isinstance(value.type, ir.VectorType):
        return value
    empty = ir.VectorType(value.type, WIDE)(ir.Undefined)
    first = builder.insert_element(empty, value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, empty, _PLACES([0] * WIDE))


def pack_address(builder: Any, row: Any, at: Any) -> Any:
    pack = ir.VectorType(row.data.type.pointee, WIDE)
    return builder.bitcast(builder.gep(row.data, [at]), pack.as_pointer())


def _load(builder: Any, row: Any, at: Any) -> Any:
    pack = builder.load(pack_address(builder, row, at), align=4)
    return pack if pack.type == _NUMBERS else builder.fpext(pack, _NUMBERS)


def _store(builder: Any, row: Any, at: Any, value: Any) -> None:
    builder.store(as_pack(builder, value), pack_address(builder, row, at), align=8)


def _arithmetic(instruction: str, builder: Any, left: Any, right: Any) -> Any:
    return getattr(builder, instruction)(as_pack(builder, left), as_pack(builder, right))


def _ramp(builder: Any, first: Any) -> Any:
    return builder.fadd(as_pack(builder, first), _NUMBERS([float(each) for each in range(WIDE)]))


def _only(builder: Any, pack: Any, count: Any) -> Any:
    places = ir.VectorType(count.type, WIDE)(list(range(WIDE)))
    is_kept = builder.icmp_signed("<", places, as_pack(builder, count))
    return builder.select(is_kept, pack, _NUMBERS([0.0] * WIDE))


def _at_least(builder: Any, pack: Any, least: Any) -> Any:
    least = as_pack(builder, least)
    return builder.select(builder.fcmp_ordered("<", pack, least), least, pack)


def _total(builder: Any, pack: Any) -> Any:
    for apart in (4, 2, 1):
        partners = _PLACES([each ^ apart for each in range(WIDE)])
        pack = builder.fadd(pack, builder.shuffle_vector(pack, pack, partners))
    return builder.extract_element(pack, ir.IntType(32)(0))


def _define_all() -> None:
    real, whole = _types.float64, _types.int64
    functions: list[Any] = [
        (eight, _EIGHT(whole), lambda _, at: at),
        (ramp, _PACK(real), _ramp),
        (only, _PACK(_PACK, whole), _only),
        (at_least, _PACK(_PACK, real), _at_least),
        (total, real(_PACK), _total),
    ]
    for function, signature, code in functions:
        define(function, signature, code)
    for row in (_ROW, _SHORT_ROW):
        define(operator.getitem, _PACK(row, _EIGHT), _load)
    for value in (_PACK, real):
        define(operator.setitem, _types.none(_ROW, _EIGHT, value), _store)
    for name, instruction in {
        "add": "fadd",
        "sub": "fsub",
        "mul": "fmul",
        "truediv": "fdiv",
    }.items():
        for operation in (getattr(operator, name), getattr(operator, f"i{name}")):
            for operands in ((_PACK, _PACK), (_PACK, real), (real, _PACK)):
                define(operation, _PACK(*operands), partial(_arithmetic, instruction))


_define_all()
