"""Keeps kernels' machine code on disk, in files that are named for all that went into them.

Numba's own cache watches only the file that defines a kernel. It also numbers its files in an
index, which two processes can each rewrite. Here there is no index. A file is

    module.function.PLATFORM.CODE.ARGUMENTS.kernel

with three digests, and appears by one rename. So a process finds just what it would have compiled,
or nothing. Saving a kernel deletes its files of other CODE for the same PLATFORM.

The folder is Numba's choice: `NUMBA_CACHE_DIR`, or `__pycache__` beside the source, or the user's
cache folder. If none is writable, each process compiles for itself. So it does, with a warning,
after any other failure, such as a change in the private parts of Numba that are used here.
"""

import hashlib
import pickle
import sys
import uuid
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cached_property
from importlib import import_module
from pathlib import Path
from typing import Any

import numba

from sojourn.engines.kernel_digest import Kernel, arguments_digest, code_digest, short_digest

# Numba's settings that change the machine code.
_SETTINGS = ("BOUNDSCHECK", "LOOP_VECTORIZE", "OPT", "SLP_VECTORIZE", "USING_SVML")
_CHECKSUM_BYTES = hashlib.sha256().digest_size


class KernelCache:
    """One kernel's files. Numba's dispatcher calls this before and after it compiles."""

    def __init__(self, kernel: Kernel) -> None:
        self._kernel = kernel
        self._has_failed = False

    @cached_property
    def _serializer(self) -> Any:
        """Numba's means to find a folder and to store compiled code; None if none is writable."""
        serializer_of = import_module("numba.core.caching").CompileResultCacheImpl
        try:
            return serializer_of(self._kernel.function)
        except RuntimeError:
            return None

    @property
    def cache_path(self) -> str | None:
        """The folder; None if this kernel is not kept on disk."""
        if self._has_failed or self._serializer is None:
            return None
        return str(self._serializer.locator.get_cache_path())

    def load_overload(self, argument_types: tuple[Any, ...], context: Any) -> Any:
        """The compiled kernel for these types; or None, and then Numba compiles it."""
        with self._giving_up_on_failure():
            if (folder := self.cache_path) is None:
                return None
            path = Path(folder, self._file_name(argument_types, context.codegen()))
            if (content := _read(path)) is not None:
                context.refresh()
                return self._serializer.rebuild(context, pickle.loads(content))
        return None

    def save_overload(self, argument_types: tuple[Any, ...], result: Any) -> None:
        """Keep what Numba has just compiled."""
        with self._giving_up_on_failure():
            if (folder := self.cache_path) is None or not self._serializer.check_cachable(result):
                return
            path = Path(folder, self._file_name(argument_types, result.codegen))
            content = import_module("numba.core.serialize").dumps(self._serializer.reduce(result))
            with suppress(OSError):  # a full disk, or a file that Windows has open elsewhere
                _write(path, content)
                _delete_outdated(path)

    def _file_name(self, argument_types: tuple[Any, ...], codegen: Any) -> str:
        settings = [getattr(numba.config, name) for name in _SETTINGS]
        platform = short_digest(sys.implementation.cache_tag, codegen.magic_tuple(), settings)
        function = self._kernel.function
        module = function.__module__.rpartition(".")[-1]
        code, arguments = code_digest(self._kernel), arguments_digest(argument_types)
        return f"{module}.{function.__name__}.{platform}.{code}.{arguments}.kernel"

    @contextmanager
    def _giving_up_on_failure(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # whatever it is, compiling afresh gives the right answer
            self._has_failed = True
            warnings.warn(
                f"{self._kernel.name} cannot be kept on disk, so each process will compile it: "
                f"{error}",
                RuntimeWarning,
                stacklevel=1,
            )


def _checksum(path: Path, content: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + content).digest()


def _read(path: Path) -> bytes | None:
    """None if the file is missing, damaged, or was written under another name."""
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    checksum, content = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
    return content if checksum == _checksum(path, content) else None


def _write(path: Path, content: bytes) -> None:
    draft = path.with_name(f"{uuid.uuid4().hex}.draft")
    try:
        draft.write_bytes(_checksum(path, content) + content)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _delete_outdated(current: Path) -> None:
    kernel_on_platform, code, _arguments, _suffix = current.name.rsplit(".", 3)
    for path in current.parent.glob(f"{kernel_on_platform}.*.kernel"):
        if not path.name.startswith(f"{kernel_on_platform}.{code}."):
            path.unlink(missing_ok=True)
