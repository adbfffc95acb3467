"""A server that the user's Prefect profile names."""

import socket

import pytest

from sojourn.flows.profiles import profile_server
from support import ask

PROFILES = 'active = "office"\n[profiles.office]\nPREFECT_API_URL = "{}"\n[profiles.home]\n'


@pytest.fixture
def home(tmp_path_factory, monkeypatch):
    home = tmp_path_factory.mktemp("home")
    monkeypatch.setenv("PREFECT_HOME", str(home))
    for name in ("PREFECT_PROFILE", "PREFECT_PROFILES_PATH"):
        monkeypatch.delenv(name, raising=False)
    return home


def test_the_profile_in_use_is_read_and_shown_without_its_password(home, monkeypatch):
    assert profile_server() is None
    (home / "profiles.toml").write_text(PROFILES.format("http://me:secret@127.0.0.1:1/api"))
    assert str(profile_server()).startswith("http://127.0.0.1:1/api, which")
    monkeypatch.setenv("PREFECT_PROFILE", "home")
    assert profile_server() is None
    (home / "other.toml").write_text('[profiles.home]\nPREFECT_API_URL = "http://127.0.0.1:2/api"')
    monkeypatch.setenv("PREFECT_PROFILES_PATH", str(home / "other.toml"))
    assert profile_server() == ("home", "http://127.0.0.1:2/api")


@pytest.mark.parametrize("text", ["[", "active = 1", 'active = "a"\nprofiles = 3', ""])
def test_a_file_that_names_none_gives_none(home, text):
    (home / "profiles.toml").write_text(text)
    assert profile_server() is None


def test_run_records_there_and_starts_no_server(standard, home, prefect_server):
    (home / "profiles.toml").write_text(PROFILES.format(prefect_server["PREFECT_API_URL"]))
    run = standard.command("run", PREFECT_HOME=str(home))
    assert 'which your Prefect profile "office" names' in run.stderr
    ids = standard.column("SELECT flow_run_id FROM versions")
    assert ask(prefect_server, "flow_runs/count", {"flow_runs": {"id": {"any_": ids}}}) == 1
    assert not (standard.root / ".sojourn/prefect").exists()


def test_if_that_server_is_down_a_private_one_records_the_run(served_before, home):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{closed.getsockname()[1]}/api"
        (home / "profiles.toml").write_text(PROFILES.format(url))
        run = served_before.command("run", PREFECT_HOME=str(home))
    assert (run.returncode, "as it does not answer" in run.stderr) == (0, True)
    assert "Published version 1" in run.stdout
    assert b"validate results" in (served_before.root / ".sojourn/prefect/prefect.db").read_bytes()
