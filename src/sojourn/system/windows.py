"""Calls to Windows for which Python has no function. Import this only there."""

import ctypes
import msvcrt
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from ctypes import wintypes
from pathlib import Path

assert sys.platform == "win32"

_kernel = ctypes.WinDLL("kernel32", use_last_error=True)
_kernel.CreateFileW.restype = wintypes.HANDLE
_kernel.CreateJobObjectW.restype = wintypes.HANDLE
_kernel.GetCurrentProcess.restype = wintypes.HANDLE
_security = ctypes.WinDLL("advapi32", use_last_error=True)

_GENERIC_READ = wintypes.DWORD(0x8000_0000)
_SHARE_READ, _SHARE_WRITE, _SHARE_DELETE = 1, 2, 4
_OPEN_EXISTING = 3
_SHARING_VIOLATION = 32
_ACCESS_LIST = 4  # DACL_SECURITY_INFORMATION
# All rights for one user and the system, also to what a folder comes to hold; and none inherited.
_ONE_USER_ONLY = "D:P(A;OICI;FA;;;{user})(A;OICI;FA;;;SY)"
_TOKEN_QUERY, _TOKEN_USER = 8, 1
_MOST_HOLDERS = 64
_CTRL_C = 0
_JOB_LIMITS = 9  # JobObjectExtendedLimitInformation
_KILL_ON_JOB_CLOSE = 0x2000


def _checked(answer: int) -> int:
    if not answer:
        raise ctypes.WinError(ctypes.get_last_error())
    return answer


def can_read(path: Path, beside_a_writer: bool) -> bool:
    """False if another program's use of the file keeps out such a reader."""
    sharing = _SHARE_READ | _SHARE_DELETE | (_SHARE_WRITE if beside_a_writer else 0)
    handle = _kernel.CreateFileW(str(path), _GENERIC_READ, sharing, None, _OPEN_EXISTING, 0, None)
    if handle == wintypes.HANDLE(-1).value:
        return ctypes.get_last_error() != _SHARING_VIOLATION
    _kernel.CloseHandle(wintypes.HANDLE(handle))
    return True


class _ProcessInfo(ctypes.Structure):
    """RM_PROCESS_INFO"""

    _fields_ = (
        ("process_id", wintypes.DWORD),
        ("started", wintypes.FILETIME),
        ("program", wintypes.WCHAR * 256),
        ("service", wintypes.WCHAR * 64),
        ("kind", ctypes.c_int),
        ("status", wintypes.ULONG),
        ("session", wintypes.DWORD),
        ("is_restartable", wintypes.BOOL),
    )


def programs_using(path: Path) -> dict[int, str]:
    """Their names by process id, as far as the Restart Manager knows: only on this machine."""
    manager, session = ctypes.WinDLL("rstrtmgr"), wintypes.DWORD()
    if manager.RmStartSession(ctypes.byref(session), 0, ctypes.create_unicode_buffer(64)):
        return {}
    try:
        names = (wintypes.LPCWSTR * 1)(str(path))
        processes = (_ProcessInfo * _MOST_HOLDERS)()
        needed, count, reasons = wintypes.UINT(), wintypes.UINT(_MOST_HOLDERS), wintypes.DWORD()
        if manager.RmRegisterResources(session, 1, names, 0, None, 0, None) or manager.RmGetList(
            session, ctypes.byref(needed), ctypes.byref(count), processes, ctypes.byref(reasons)
        ):
            return {}
        listed = processes[: count.value]
        return {each.process_id: each.program for each in listed if each.process_id}
    finally:
        manager.RmEndSession(session)


def copy_access_list(source: Path, target: Path) -> None:
    """Let the same users and groups use `target` as may use `source`."""
    size = wintypes.DWORD()
    _security.GetFileSecurityW(str(source), _ACCESS_LIST, None, 0, ctypes.byref(size))
    rights = ctypes.create_string_buffer(size.value)
    _checked(
        _security.GetFileSecurityW(str(source), _ACCESS_LIST, rights, size, ctypes.byref(size))
    )
    _checked(_security.SetFileSecurityW(str(target), _ACCESS_LIST, rights))


def keep_to_this_user(path: Path) -> None:
    """Let nobody else use the file or folder."""
    rights = wintypes.LPVOID()
    parse = _security.ConvertStringSecurityDescriptorToSecurityDescriptorW
    _checked(parse(_ONE_USER_ONLY.format(user=_this_user()), 1, ctypes.byref(rights), None))
    try:
        _checked(_security.SetFileSecurityW(str(path), _ACCESS_LIST, rights))
    finally:
        _kernel.LocalFree(rights)


def _this_user() -> str:
    """The security identifier under which this process runs."""
    process, token = wintypes.HANDLE(_kernel.GetCurrentProcess()), wintypes.HANDLE()
    _checked(_security.OpenProcessToken(process, _TOKEN_QUERY, ctypes.byref(token)))
    user, size, text = ctypes.create_string_buffer(256), wintypes.DWORD(), wintypes.LPWSTR()
    try:
        _checked(
            _security.GetTokenInformation(token, _TOKEN_USER, user, len(user), ctypes.byref(size))
        )
        identifier = wintypes.LPVOID.from_buffer(user)  # its first field points into the rest
        _checked(_security.ConvertSidToStringSidW(identifier, ctypes.byref(text)))
        return str(text.value)
    finally:
        _kernel.LocalFree(text)
        _kernel.CloseHandle(token)


def is_pipe_open(descriptor: int) -> bool:
    """Whether anything still has its other end. This does not wait."""
    handle, unread = wintypes.HANDLE(msvcrt.get_osfhandle(descriptor)), wintypes.DWORD()
    return bool(_kernel.PeekNamedPipe(handle, None, 0, None, ctypes.byref(unread), None))


@contextmanager
def hearing_ctrl_c(hear: Callable[[], None]) -> Iterator[None]:
    """Call `hear` on a new thread at each Ctrl-C, before Python's own handler is told."""

    def handle(event: int) -> bool:
        if event == _CTRL_C:
            hear()
        return False

    handler = ctypes.WINFUNCTYPE(wintypes.BOOL, wintypes.DWORD)(handle)
    _checked(_kernel.SetConsoleCtrlHandler(handler, True))
    try:
        yield
    finally:
        _kernel.SetConsoleCtrlHandler(handler, False)


class _JobLimits(ctypes.Structure):
    """JOBOBJECT_EXTENDED_LIMIT_INFORMATION"""

    _fields_ = (
        ("times", ctypes.c_int64 * 2),
        ("flags", wintypes.DWORD),
        ("working_set", ctypes.c_size_t * 2),
        ("processes", wintypes.DWORD),
        ("affinity", ctypes.c_size_t),
        ("priorities", wintypes.DWORD * 2),
        ("transfers", ctypes.c_uint64 * 6),
        ("memory", ctypes.c_size_t * 4),
    )


def end_descendants_with_this_process() -> None:
    """Any process that this one starts from now on is killed when this one ends."""
    job = wintypes.HANDLE(_checked(_kernel.CreateJobObjectW(None, None)))  # closed only by its end
    limits = _JobLimits(flags=_KILL_ON_JOB_CLOSE)
    _checked(
        _kernel.SetInformationJobObject(
            job, _JOB_LIMITS, ctypes.byref(limits), ctypes.sizeof(limits)
        )
    )
    _checked(_kernel.AssignProcessToJobObject(job, wintypes.HANDLE(_kernel.GetCurrentProcess())))
