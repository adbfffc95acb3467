"""Digests of all that Numba freezes into a kernel's machine code.

That is the kernel's code, defaults and options, the value of each global that it names, the same
for each kernel that it calls, and the types of its arguments. The digests are of the objects in
memory, so no file's date or size matters. A thing of any kind that is not listed here raises
`Undigestible`: none is passed over.
"""

import dis
import hashlib
import sys
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from enum import Enum
from functools import cache
from types import CodeType, EllipsisType, ModuleType, NoneType
from typing import Any

import llvmlite  # type: ignore[import-untyped]
import numba
import numpy as np
from numba import types

# Their functions are Numba's to implement, so the versions of the libraries stand for them.
_LIBRARIES = frozenset(["builtins", "cmath", "math", "numpy"])
_LITERALS = (NoneType, EllipsisType, bool, int, float, complex, str, bytes, slice)
_CODE_FIELDS = (
    "co_code",
    "co_exceptiontable",
    "co_flags",
    "co_argcount",
    "co_posonlyargcount",
    "co_kwonlyargcount",
    "co_names",
    "co_varnames",
    "co_freevars",
    "co_cellvars",
)


class Undigestible(Exception):
    """A kernel uses something whose changes could go unnoticed, so it must not be kept on disk."""


@dataclass(eq=False)
class Kernel:
    """A function that Numba compiles, and the options with which it does."""

    dispatcher: object  # what callers call
    function: Any
    options: Mapping[str, object]
    first_description: str | None = None  # when it, or a caller, was first compiled or loaded

    @property
    def name(self) -> str:
        return _full_name(self.function)


KERNELS: dict[int, Kernel] = {}  # by the identity of the dispatcher


def register(
    dispatcher: object, function: Callable[..., Any], options: Mapping[str, object]
) -> Kernel:
    """Make a kernel known, so that the digests of its callers can follow calls into it."""
    KERNELS[id(dispatcher)] = Kernel(dispatcher, function, options)
    return KERNELS[id(dispatcher)]


def short_digest(*parts: object) -> str:
    """Sixteen hexadecimal digits, for a file's name. Each part's `repr` must be all of it."""
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


def code_digest(kernel: Kernel) -> str:
    """Of a kernel, all that it uses however indirectly, and the versions of what compiles it."""
    kernels, descriptions = [kernel], []
    for reached in kernels:  # which grows as calls are found
        description = _describe_kernel(reached, kernels)
        if reached.first_description is None:
            reached.first_description = description
        elif description != reached.first_description:
            # Its machine code in this process has the old value, and a caller would link to that.
            raise Undigestible(f"a global of {reached.name} has changed since its first use")
        descriptions.append(description)
    versions = sys.version, np.__version__, numba.__version__, llvmlite.__version__
    return short_digest(versions, descriptions)


def arguments_digest(argument_types: tuple[Any, ...]) -> str:
    """Of the Numba types with which a kernel is called."""
    return short_digest(*map(_describe_type, argument_types))


def _describe_kernel(kernel: Kernel, kernels: list[Kernel]) -> str:
    """All that it uses directly. The kernels that it calls are only named, and join `kernels`."""
    function = kernel.function
    # Numba names machine code after its function. Two closures share a name, so if each were
    # loaded from disk, a call of one could run the other.
    if function.__globals__.get(function.__qualname__) is not kernel.dispatcher:
        raise Undigestible(f"{kernel.name} is not defined at the top level of its module")
    keyword_defaults = function.__kwdefaults__ or {}
    used = (
        ("code", function.__code__),
        ("defaults", function.__defaults__),
        ("keyword defaults", tuple(keyword_defaults.items())),
        ("options", tuple(sorted(kernel.options.items()))),
        *_globals_of(function),
    )
    return f"{kernel.name} {_describe(used, kernels)}"


def _globals_of(function: Any) -> Iterator[tuple[str, object]]:
    """The name and value of each global that it reads. For `mesh.X` that is X, and not `mesh`."""
    scope = function.__builtins__ | function.__globals__
    for name, *attributes in _dotted_names(function.__code__):
        if name not in scope:
            raise Undigestible(f"{name} is not defined")
        value = scope[name]
        for attribute in attributes:
            if not isinstance(value, ModuleType):
                break
            name, value = f"{name}.{attribute}", getattr(value, attribute)
        yield name, value


@cache
def _dotted_names(code: CodeType) -> tuple[tuple[str, ...], ...]:
    """Each global in this code or in code nested in it, with the attributes that follow it."""
    chains: list[list[str]] = []
    is_in_chain = False
    for instruction in dis.get_instructions(code):
        if instruction.opname == "LOAD_GLOBAL":
            chains.append([instruction.argval])
            is_in_chain = True
        elif is_in_chain and instruction.opname in ("LOAD_ATTR", "LOAD_METHOD"):
            chains[-1].append(instruction.argval)
        elif instruction.opname != "EXTENDED_ARG":
            is_in_chain = False
    names = {tuple(chain) for chain in chains}
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            names.update(_dotted_names(constant))
    return tuple(sorted(names))


def _describe(value: Any, kernels: list[Kernel]) -> str:
    """Text that is the same in every process, and differs for values that compile differently."""
    if type(value) in _LITERALS:
        return repr(value)
    if isinstance(value, Enum):
        return f"{_describe(type(value), kernels)}.{value.name}"
    if isinstance(value, tuple):
        parts = ", ".join(_describe(part, kernels) for part in value)
        return f"{_describe(type(value), kernels)}({parts})"
    if isinstance(value, set | frozenset):  # as in `x in {1, 2}`, or among the options
        return f"frozenset{sorted(_describe(part, kernels) for part in value)}"
    if isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
        layout = type(value).__name__, value.dtype.descr, value.shape, value.strides
        return f"{layout} {hashlib.sha256(value.tobytes()).hexdigest()}"
    if isinstance(value, CodeType):
        fields = [getattr(value, field) for field in _CODE_FIELDS]
        return f"{fields} {_describe(value.co_consts, kernels)}"
    if id(value) in KERNELS:
        called = KERNELS[id(value)]
        if called not in kernels:
            kernels.append(called)
        return called.name
    if isinstance(value, type) and issubclass(value, Enum):
        members = tuple((name, member.value) for name, member in value.__members__.items())
        return f"{_full_name(value)} {issubclass(value, int)} {_describe(members, kernels)}"
    if isinstance(value, type) and issubclass(value, tuple) and hasattr(value, "_fields"):
        defaults = tuple(getattr(value, "_field_defaults", {}).items())
        return f"{_full_name(value)} {value._fields} {_describe(defaults, kernels)}"
    if _is_from_a_library(value):
        return _full_name(value)
    raise Undigestible(f"a change to {value!r:.80} could not be detected")


def _is_from_a_library(value: Any) -> bool:
    module = getattr(value, "__module__", None) or ""
    if module.partition(".")[0] not in _LIBRARIES:
        return False
    return getattr(sys.modules[module], getattr(value, "__qualname__", ""), None) is value


def _full_name(value: Any) -> str:
    return f"{value.__module__}.{value.__qualname__}"


def _describe_type(kind: Any) -> str:
    """Numba's name for a type, and what that omits: above all, the order of a tuple's fields."""
    if isinstance(kind, types.BaseTuple):
        tuple_class = getattr(kind, "instance_class", tuple)
        parts = map(_describe_type, kind.types)  # type: ignore[attr-defined]
        return f"{_describe(tuple_class, [])}({', '.join(parts)})"
    if isinstance(kind, types.EnumMember):
        return _describe(kind.instance_class, [])
    if isinstance(kind, types.Omitted):  # its value is one of the defaults, so is in the code's
        return "omitted"
    if isinstance(kind, types.Array):
        return f"{kind} of {_describe_type(kind.dtype)}"
    if isinstance(kind, types.Number | types.Boolean | types.NoneType | types.UnicodeType):
        return str(kind)
    raise Undigestible(f"a change to an argument of type {kind} could not be detected")
