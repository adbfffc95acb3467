"""Finds the server that the user's Prefect profile names.

Prefect could say, but takes seconds to import, and a private server should start meanwhile.
"""

import os
import tomllib
from pathlib import Path
from typing import NamedTuple
from urllib.parse import urlsplit


class ProfileServer(NamedTuple):
    profile: str
    api_url: str

    def __str__(self) -> str:
        """Without any name and password in the address."""
        address = self.api_url.replace(f"{urlsplit(self.api_url).netloc.rpartition('@')[0]}@", "")
        return f'{address}, which your Prefect profile "{self.profile}" names'


def profile_server() -> ProfileServer | None:
    """That of the profile in use, as `prefect config set PREFECT_API_URL=...` writes it."""
    try:
        home = Path(os.environ.get("PREFECT_HOME") or "~/.prefect").expanduser()
        file = Path(os.environ.get("PREFECT_PROFILES_PATH") or home / "profiles.toml")
        content = tomllib.loads(file.read_text(encoding="utf-8"))
        name = os.environ.get("PREFECT_PROFILE") or content["active"]
        url = content["profiles"][name]["PREFECT_API_URL"]
        urlsplit(url)
    # No home, no such file, or none that Prefect itself could take an address from.
    except (AttributeError, KeyError, OSError, RuntimeError, TypeError, ValueError):
        return None
    return ProfileServer(name, url) if url else None
