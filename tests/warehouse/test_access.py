"""The warehouse and the report keep the mode and group that the user set."""

import os
import stat
import struct

import pytest

from sojourn.report.drafts import replacing
from sojourn.system.access import copy_access
from sojourn.warehouse.publishing import next_warehouse, publish_waiting
from sojourn.warehouse.waiting import newest_file
from support.readers import held_as_on_windows

ACCESS_LIST = "system.posix_acl_access"


def access(path):
    return stat.S_IMODE(path.stat().st_mode), path.stat().st_gid


@pytest.fixture
def group():
    """One that this user may give a file, and that new files do not get."""
    groups = {4321} if os.geteuid() == 0 else set(os.getgroups()) - {os.getegid()}
    return min(groups) if groups else pytest.skip("This user has only one group.")


def restrict(path, mode, group):
    os.chown(path, -1, group)
    path.chmod(mode)


@pytest.mark.slow
@pytest.mark.parametrize(("mode", "rewrite"), [(0o400, False), (0o440, True), (0o660, False)])
def test_the_warehouse_keeps_them_and_its_drafts_are_private(published, group, mode, rewrite):
    restrict(file := published.root / "sojourn.duckdb", mode, group)
    before = file.stat().st_ino
    with next_warehouse(published.root, rewrite):
        assert [access(draft)[0] for draft in published.root.glob("sojourn.duckdb.*")] == [0o700]
    assert file.stat().st_ino != before
    assert access(file) == (mode, group)


@pytest.mark.slow
def test_one_that_waits_has_them_and_follows_a_later_change(published, group):
    restrict(file := published.root / "sojourn.duckdb", 0o440, group)
    with held_as_on_windows():
        published.cli("approve", "1")
    assert newest_file(published.root) != file
    assert access(newest_file(published.root)) == (0o440, group)
    file.chmod(0o400)
    assert not publish_waiting(published.root).is_waiting
    assert access(file) == (0o400, group)


@pytest.mark.parametrize("mode", [0o400, 0o640, 0o664])
def test_a_report_keeps_them_and_its_draft_is_private(folder, group, mode):
    restrict(file := folder.write("report.html", "old").root / "report.html", mode, group)
    with replacing(file) as draft:
        assert access(draft)[0] == 0o600
        draft.write_text("new")
    assert (file.read_text(), access(file)) == ("new", (mode, group))


def test_if_the_group_cannot_be_kept_another_does_not_get_its_rights(folder, group, monkeypatch):
    def refuse(*_):
        raise PermissionError

    old, new = (folder.write(name, "").root / name for name in ("old", "new"))
    restrict(old, 0o640, group)
    monkeypatch.setattr(os, "chown", refuse)
    copy_access(old, new)
    assert access(new) == (0o600, os.getegid())


def test_a_list_from_setfacl_is_kept(folder):
    # The owner and user 4321 may read, and the group and others may not. See acl(5).
    entries = [(0x01, 4, -1), (0x02, 4, 4321), (0x04, 0, -1), (0x10, 4, -1), (0x20, 0, -1)]
    listed = struct.pack("<I", 2) + b"".join(struct.pack("<HHi", *entry) for entry in entries)
    file = folder.write("report.html", "old").root / "report.html"
    try:
        os.setxattr(file, ACCESS_LIST, listed)
    except OSError:
        pytest.skip("This disk keeps no access lists.")
    with replacing(file) as draft:
        draft.write_text("new")
    assert os.getxattr(file, ACCESS_LIST) == listed
