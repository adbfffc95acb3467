"""The password of a workspace's server: who gets one, where it is kept, and what it guards."""

import json
import sqlite3
import stat
import subprocess
import urllib.error
from contextlib import closing, suppress

import pytest
from websockets.exceptions import ConnectionClosed, InvalidStatus
from websockets.sync.client import connect

from sojourn import InputError
from sojourn.cli.commands.init import initialise
from sojourn.flows.password import (
    password_file,
    password_warnings,
    protect_if_new,
    read_password,
    renew_password,
)
from sojourn.flows.server import can_record_in, prefect_home
from support import Folder, ask
from support.runs import run_in_background
from support.runs import wait_for as wait_during
from support.serving import NEVER, processes_of, serving, wait_for


def is_refused(server, password):
    other = {"PREFECT_API_URL": server["PREFECT_API_URL"], "PREFECT_API_AUTH_STRING": password}
    try:
        ask(other, "flow_runs/filter", {})
    except urllib.error.HTTPError as error:
        return error.code == 401
    return False


def socket_admits(server, path, password, protocols=("prefect",)):
    url = f"{server['PREFECT_API_URL'].replace('http', 'ws')}/{path}"
    with (
        suppress(ConnectionClosed, InvalidStatus),
        connect(url, subprotocols=protocols, proxy=None) as socket,
    ):
        socket.send(json.dumps({"type": "auth", "token": password}))
        return not protocols or json.loads(socket.recv(60)) == {"type": "auth_success"}
    return False


def test_init_makes_one_that_only_the_owner_can_read_and_git_leaves_out(tmp_path, capsys):
    for name in "ab":
        initialise(tmp_path / name, minimal=True)
    password = read_password(tmp_path / "a")
    assert len(password) > 32
    assert password != read_password(tmp_path / "b")
    assert password not in capsys.readouterr().out
    assert stat.S_IMODE(password_file(tmp_path / "a").stat().st_mode) == 0o600
    assert password_warnings(tmp_path / "a") == []
    subprocess.run(["git", "init", "-q", tmp_path], check=True)
    status = subprocess.check_output(["git", "-C", tmp_path, "status", "-suall"], text=True)
    assert "studies/rates.toml" in status
    assert ".sojourn" not in status


def test_a_workspace_made_by_hand_gets_one_and_keeps_it(standard):
    protect_if_new(standard.root)
    password = read_password(standard.root)
    protect_if_new(standard.root)
    assert password == read_password(standard.root) is not None


def test_an_older_workspace_gets_none_and_its_owner_is_told_how(published):
    protect_if_new(published.root)
    assert read_password(published.root) is None
    assert "`sojourn serve --new-password`" in password_warnings(published.root)[0]


def test_one_that_others_can_read_is_warned_of_and_can_be_replaced(standard):
    standard.write(".sojourn/password", "\ufeffme:my own\r\n")
    password_file(standard.root).chmod(0o644)
    assert read_password(standard.root) == "me:my own"
    assert "other users can read" in password_warnings(standard.root)[0]
    renew_password(standard.root)
    assert read_password(standard.root) != "me:my own"
    assert password_warnings(standard.root) == []


@pytest.mark.parametrize("content", [b"", b" \n", b"a:b\nc:d", "a:b".encode("utf-16"), None])
def test_one_that_cannot_be_used_is_an_error_and_not_an_open_server(standard, content):
    file = password_file(standard.write(".sojourn/password", content or b"").root)
    if content is None:
        file.unlink()
        file.symlink_to("gone")
    protect_if_new(standard.root)
    with pytest.raises(InputError, match=r"password: this .* --new-password"):
        read_password(standard.root)


def test_serve_refuses_whoever_lacks_it_and_shows_it_nowhere(served_before, tmp_path_factory):
    folder = served_before
    with serving(folder, *NEVER, "--verbose") as (_, server, output):
        password = server["PREFECT_API_AUTH_STRING"]
        admitted = [each for each in (None, "sojourn:x", password) if not is_refused(server, each)]
        assert admitted == [password]
        for path in ("events/in", "events/out", "logs/out", "task_runs/subscriptions/scheduled"):
            assert socket_admits(server, path, password)
            assert not socket_admits(server, path, None)
            assert not socket_admits(server, path, "sojourn:x")
            assert not socket_admits(server, path, None, protocols=None)

        other = Folder(tmp_path_factory.mktemp("other")).standard()
        home = str(other.root / "client")
        run = other.command("run", PREFECT_API_URL=server["PREFECT_API_URL"], PREFECT_HOME=home)
        assert (run.returncode, "set PREFECT_API_AUTH_STRING" in run.stderr) == (1, True)

        # One who names the workspace's own server need not give the password too.
        named = server["PREFECT_API_URL"].replace("127.0.0.1", "localhost")
        run = folder.command("run", "--verbose", PREFECT_API_URL=named)
        assert run.returncode == 0, run.stderr
        wait_for(lambda: "report" in [task["name"] for task in ask(server, "task_runs/filter", {})])
        lines = [(each / "cmdline").read_text() for each in processes_of(folder)]
        assert len(lines) >= 3
        assert str(password_file(folder.root)) in output()
    secret = password.partition(":")[2]
    assert secret not in "".join([*lines, run.stdout, run.stderr])
    wait_for(lambda: not processes_of(folder), 60)
    files = (path for path in folder.root.rglob("*") if path.is_file())
    assert [path.name for path in files if secret.encode() in path.read_bytes()] == ["password"]


def test_an_older_workspace_is_served_as_before_until_its_owner_asks(served_before):
    served_before.publish()
    with serving(served_before, *NEVER) as (process, server, output):
        assert ask(server, "deployments/count", {}) == 1
        assert "Warning: The server has no password" in output()
        process.terminate()
        process.wait(60)
    with serving(served_before, *NEVER, "--new-password") as (_, server, output):
        assert is_refused(server, None)
        assert ask(server, "deployments/count", {}) == 1
        assert "Warning" not in output()


def test_the_records_that_it_guards_are_in_a_folder_that_only_their_owner_can_read(tmp_path):
    assert can_record_in(prefect_home(tmp_path))
    assert stat.S_IMODE(prefect_home(tmp_path).stat().st_mode) == 0o700


@pytest.mark.server
def test_where_the_records_are_anothers_serve_says_so_and_run_publishes(standard):
    standard.write(prefect_home(standard.root), "As closed as another user's folder is.")
    refused = standard.command("serve", "--port", "0")
    assert (refused.returncode, "another user's" in refused.stderr) == (2, True)
    run = standard.command("run")
    assert "Published version 1" in run.stdout, run.stderr
    assert "records of this run are not kept" in run.stderr


def test_the_private_server_of_an_older_workspace_has_one_too(served_before):
    folder = served_before
    folder.publish()
    folder.product(payments=52, deferred_weeks=4)  # far longer than the test waits
    folder.study(grid={"extra": {"from": 1, "to": 3, "step": 0.004}})
    with run_in_background(folder, {}, "--verbose") as run:
        line = wait_during(lambda: "View at" in (line := run.stderr.readline()) and line, run)
        url = line.split("View at ")[1].split("/runs")[0]
        assert is_refused({"PREFECT_API_URL": f"{url}/api"}, None)
    assert read_password(folder.root) is None


def test_dask_workers_are_given_it_and_record_their_batches(served_before, cluster):
    folder = served_before.study(entry_ages=[62], grid={"extra": [n / 1000 for n in range(48)]})
    run = folder.command("run", "--dask", cluster[0])
    assert run.returncode == 0, run.stderr
    assert read_password(folder.root)
    with closing(sqlite3.connect(folder.root / ".sojourn/prefect/prefect.db")) as records:
        query = "SELECT state_name FROM task_run WHERE name LIKE 's, cases %'"
        assert records.execute(query).fetchall() == [("Completed",)] * 3
