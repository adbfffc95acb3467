"""The password of a workspace's Prefect server, through whose API programs can be started."""

import os
import secrets
import stat
from pathlib import Path

from sojourn.model.errors import InputError
from sojourn.system.private_files import write_private
from sojourn.warehouse.connection import FILE_NAME
from sojourn.warehouse.publishing import PRIVATE_FOLDER

_REMEDY = "`sojourn serve --new-password`"


def password_file(root: Path) -> Path:
    return root / PRIVATE_FOLDER / "password"


def random_password() -> str:
    """In the form that Prefect takes, and that its UI asks for: a name, a colon and a secret."""
    return f"sojourn:{secrets.token_urlsafe(24)}"


def renew_password(root: Path) -> None:
    write_private(password_file(root), f"{random_password()}\n")


def protect_if_new(root: Path) -> None:
    """Give a password to a workspace that has published nothing yet.

    One that has may have scripts that call its server with none, so that is left to its owner.
    """
    if not (os.path.lexists(password_file(root)) or (root / FILE_NAME).exists()):
        renew_password(root)


def read_password(root: Path) -> str | None:
    """None only if there is no such file. One that cannot be used never leaves a server open."""
    file = password_file(root)
    if not os.path.lexists(file):
        return None
    try:
        password = file.read_text(encoding="utf-8-sig", errors="replace").strip()
    except OSError as error:
        raise InputError(
            f"{file}: this cannot be read ({error.strerror}). If it is another user's, replace it "
            f"with {_REMEDY}."
        ) from None
    if not (password and password.isascii() and password.isprintable()):
        raise InputError(
            f"{file}: this must hold one line of plain ASCII, such as name:secret. Mend it, or "
            f"replace it with {_REMEDY}."
        )
    return password


def password_warnings(root: Path) -> list[str]:
    """Whatever leaves the workspace's server open to the machine's other users."""
    file = password_file(root)
    if not file.exists():
        return [
            "The server has no password, so anyone on this machine can start programs through it, "
            f"as you. To give it one, start it once with {_REMEDY}."
        ]
    if os.name == "posix" and file.stat().st_mode & (stat.S_IRWXG | stat.S_IRWXO):
        return [f"{file}: other users can read or change this. Replace it with {_REMEDY}."]
    return []
