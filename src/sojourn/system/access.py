"""Who may read a file: carried over to the file that replaces it, or kept to its owner."""

import os
import stat
import sys
from contextlib import suppress
from pathlib import Path

if sys.platform == "win32":
    from sojourn.system import windows

_ACCESS_LIST = "system.posix_acl_access"


def create_private(path: Path) -> None:
    """Make a new, empty file that only its owner can read."""
    path.touch(0o600, exist_ok=False)
    _keep_private(path)


def make_private_folder(path: Path) -> None:
    """Make a folder that only its owner can enter, unless it is there already."""
    with suppress(FileExistsError):
        path.mkdir(0o700, parents=True)
        _keep_private(path)


def _keep_private(path: Path) -> None:
    if sys.platform == "win32":  # where a mode does not do it
        with suppress(OSError):  # some drives keep no such lists
            windows.keep_to_this_user(path)


def copy_access(source: Path, target: Path) -> None:
    """Give `target` the mode, group and access list of `source`, and if possible its owner.

    If this user may not give it that group, its own group gets no rights.
    """
    wanted = source.stat()
    mode = stat.S_IMODE(wanted.st_mode)
    if sys.platform == "win32":
        with suppress(OSError):  # some drives keep no such lists
            windows.copy_access_list(source, target)
    else:
        for owner, group in ((-1, wanted.st_gid), (wanted.st_uid, -1)):
            with suppress(OSError):
                os.chown(target, owner, group)
        if target.stat().st_gid == wanted.st_gid:
            _copy_access_list(source, target)
        else:
            mode &= ~stat.S_IRWXG
    if stat.S_IMODE(target.stat().st_mode) != mode:
        target.chmod(mode)


def make_read_only(path: Path) -> None:
    """Take away everybody's right to write the file, and add none."""
    path.chmod(stat.S_IMODE(path.stat().st_mode) & 0o444)


def _copy_access_list(source: Path, target: Path) -> None:
    """That of `setfacl`. The target loses any that it took from its folder."""
    if sys.platform == "linux" and (wanted := _access_list(source)) != _access_list(target):
        if wanted is None:
            os.removexattr(target, _ACCESS_LIST)
        else:
            os.setxattr(target, _ACCESS_LIST, wanted)


def _access_list(path: Path) -> bytes | None:
    if sys.platform == "linux":
        with suppress(OSError):  # it has none, or the disk keeps none
            return os.getxattr(path, _ACCESS_LIST)
    return None
