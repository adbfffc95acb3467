"""Uses an installed Sojourn on Windows, as an office would. checks/wine.py runs this under Wine.

    python checks/windows.py [--minimal] [STEP ...]

Each step prints whether it passed, and the exit status is 1 if any failed. The workspaces of a
check that fails are kept.
"""

import argparse
import ctypes
import os
import re
import socket
import stat
import subprocess
import sys
import tempfile
import time
import traceback
from contextlib import contextmanager
from pathlib import Path

from windows_programs import SOJOURN, Background, analyst, sojourn

from sojourn.cli.standby_link import standby_file
from sojourn.system.held_files import being_written, remove

NEWEST = "SELECT max(version) FROM versions"


class Office:
    """The minimal workspace, in a folder whose name needs quotes and is not all in Windows-1252."""

    def __init__(self, scratch, minimal):
        self.scratch, self.is_minimal = scratch, minimal
        self.root = scratch / "Łódź R&D's rates"
        self.advice = sojourn("init", self.root, "--minimal")

    def do(self, *words, **expected):
        return sojourn(*words, "-w", self.root, **expected)

    def start(self, *words):
        return Background(*words, "-w", self.root)

    def publish_first(self):
        if not (self.root / "sojourn.duckdb").exists():
            assert "Published version 1" in self.do("run")

    def raise_benefit(self):
        product = self.root / "products/income.toml"
        text = re.sub(
            r"(?m)^benefit = (\d+)", lambda m: f"benefit = {int(m[1]) + 1}", product.read_text()
        )
        product.write_text(text)

    def published(self):
        """The newest version that another program sees."""
        with analyst(self.root) as ask:
            return int(ask(NEWEST))

    def check_tidy(self):
        assert [path.name for path in self.root.glob("*sojourn*.*")] == ["sojourn.duckdb"]
        assert not (self.root / "sojourn.duckdb").stat().st_mode & stat.S_IWRITE

    def wait_until_left_alone(self):
        """Windows renames no file that any process has open, and the servers keep their logs so."""
        deadline = time.monotonic() + 60
        for log in (self.root / ".sojourn").rglob("*.log"):
            while being_written([log]):
                assert time.monotonic() < deadline, f"A process is left, with {log} open."
                time.sleep(0.5)


def example(office):
    """The README's commands, on the whole example unless --minimal."""
    root = office.scratch / "demo"
    sojourn("init", root, *(["--minimal"] if office.is_minimal else []))
    study = "rates" if office.is_minimal else "rickayzen-1997"
    assert "net_premium" in sojourn("try", study, "-w", root)
    printed = sojourn("run", "-w", root)
    assert "Published version 1" in printed
    assert "Warning" not in printed, printed
    query = f"SELECT figure_id, round(net_premium, 2) FROM premiums WHERE study = '{study}'"
    premiums = sojourn("sql", query, "-w", root, "--format", "csv")
    if not office.is_minimal:
        assert ",24.67" in premiums  # Rickayzen (1997)
        assert ",28.86" in premiums
    assert "net_premium" in sojourn("explain", premiums.splitlines()[1].split(",")[0], "-w", root)
    sojourn("export", root / "rates.xlsx", "--study", study, "-w", root)
    assert (root / "report.html").stat().st_size
    assert "Nothing to do" in sojourn("run", "-w", root)


def text(office):
    """Advice works in cmd.exe, and text passes through arguments and pipes unchanged."""
    advice = office.advice.split("Calculate it with: sojourn ")[1].strip()
    typed = subprocess.run(
        f"{subprocess.list2cmdline(SOJOURN)} {advice}", shell=True, capture_output=True
    )
    assert typed.returncode == 0, typed
    assert (office.root / "sojourn.duckdb").exists()
    query = "SELECT 'μ ≥ %PATH% $PATH' AS words"
    for printed in (
        office.do("sql", query, "--format", "csv"),
        office.do("sql", "-", "--format", "csv", typed=query.encode("utf-8-sig")),
    ):
        assert printed.splitlines() == ["words", "μ ≥ %PATH% $PATH"], printed
    own = office.scratch / "own.csv"
    own.write_text("name\nZoë\n", encoding="utf-8")
    assert "Zoë" in office.do("sql", f"FROM read_csv('{own}')")


def reader(office):
    """A version and an approval wait for a reader, and are then published as they are."""
    office.publish_first()
    before = office.published()
    with analyst(office.root) as ask:
        office.raise_benefit()
        printed = office.do("run", code=3)
        print(printed.splitlines()[-1])
        assert f"Version {before + 1} is finished and kept" in printed
        assert "Published version" not in printed
        office.do("approve", before + 1, code=3)
        assert "Nothing to do" in office.do("run", code=3)
        assert office.do("sql", NEWEST, "--format", "csv").splitlines()[1] == str(before + 1)
        assert int(ask(NEWEST)) == before == office.published()
    printed = office.do("run")
    assert "is now published" in printed
    assert "Nothing to do" in printed
    with analyst(office.root) as ask:
        assert int(ask(NEWEST)) == before + 1 == int(ask("SELECT max(version) FROM approvals"))
    assert "verifies" in office.do("verify")
    office.check_tidy()


def writer(office):
    """A writer is named as the obstacle, and not taken for damage."""
    office.publish_first()
    (office.root / "sojourn.duckdb").chmod(stat.S_IWRITE)
    with analyst(office.root, read_only=False):
        for words in (["sql", NEWEST], ["approve", 1], ["run"]):
            assert "is open for writing in" in office.do(*words, code=1)
    office.do("approve", 1)
    office.check_tidy()


def report(office):
    """A report that is open is left whole, and the next run replaces it, even if read-only."""
    office.publish_first()
    page = office.root / "report.html"
    page.write_text("old")
    page.chmod(stat.S_IREAD)
    with page.open():
        assert "close it" in office.do("run")
    assert page.read_text() == "old"
    assert "Warning" not in office.do("run")
    assert "sojourn-report" in page.read_text(encoding="utf-8")
    assert not page.stat().st_mode & stat.S_IWRITE
    assert not list(office.root.glob("*.part"))


def ctrl_c(office):
    """It stops a long calculation and its server, and the next run needs no repair."""
    office.publish_first()
    before = office.published()
    interrupt_a_run(office)
    office.wait_until_left_alone()
    assert office.published() == before
    office.raise_benefit()
    assert f"Published version {before + 1}" in office.do("run")
    office.check_tidy()


def interrupt_a_run(office):
    with long_study(office), office.start("run") as run:
        run.wait_until(lambda: any(office.root.glob(".sojourn/batches/*/*.npz")))
        code, seconds = run.press_ctrl_c()
    print(f"The run stopped in {seconds:.1f} s.")
    assert (code, "Stopping." in run.printed) == (1, True), run.printed
    assert "Traceback" not in run.printed, run.printed


@contextmanager
def long_study(office):
    study = office.root / "studies/long.toml"
    rates = [round(0.01 + step / 100_000, 5) for step in range(1000)]
    short = (office.root / "studies/rates.toml").read_text()
    study.write_text(short.replace("interest = 0.04", "") + f"interest = {rates}\n")
    try:
        yield
    finally:
        study.unlink()


def serve(office):
    """A tick waits for a reader, and another publishes. `run` works beside it. Ctrl-C ends all."""
    office.publish_first()
    before = office.published()
    with office.start("serve", "--every", 10, "--settle", 1, "--port", 0) as server:
        server.wait_for("UI is at")
        with analyst(office.root):
            office.raise_benefit()
            server.wait_for(f"Version {before + 1} is finished and kept")
        server.wait_for(f"Version {before + 1}, which was waiting, is now published")
        office.raise_benefit()
        office.do("run")
        assert office.published() == before + 2
        code, seconds = server.press_ctrl_c()
    print(f"It stopped in {seconds:.1f} s.")
    assert (code, "Stopped." in server.printed) == (0, True), server.printed
    check_gone(office, server)
    office.check_tidy()


def standby(office):
    """`serve` does the work of a `run`, which waits for a reader and stops at Ctrl-C as ever."""
    office.publish_first()
    before = office.published()
    with office.start("serve", "--cron", "0 0 29 2 *", "--port", 0) as server:
        server.wait_until(standby_file(office.root).exists)
        with analyst(office.root):
            office.raise_benefit()
            line = [sys.executable, "-X", "importtime", *SOJOURN[1:], "run", "-w", office.root]
            run = subprocess.run(line, input="", capture_output=True, encoding="utf-8")
        assert (run.returncode, "finished and kept" in run.stderr) == (3, True), run.stderr[-2000:]
        assert "sojourn.tasks.ingest" not in run.stderr, "The command did the work itself."
        interrupt_a_run(office)
        assert office.published() == before + 1
        office.raise_benefit()
        assert f"Published version {before + 2}" in office.do("run")
        assert server.press_ctrl_c()[0] == 0, server.printed
    check_gone(office, server)


def killed_serve(office):
    """Its server, scheduler and standby end with it, as when it is ended in the Task Manager."""
    with office.start("serve", "--port", 0) as server:
        server.wait_for("UI is at")
        # Wine leaves a process suspended if its parent is killed in the act of starting it.
        server.wait_until(standby_file(office.root).exists)
    check_gone(office, server)


def check_gone(office, server):
    office.wait_until_left_alone()
    port = int(re.search(r"127\.0\.0\.1:(\d+)", server.printed)[1])
    with socket.socket() as probe:
        assert probe.connect_ex(("127.0.0.1", port)), "The server still listens."


def restore(office):
    """An input that is named with its drive is restored inside the folder that is asked for."""
    root, table = office.scratch / "elsewhere", office.scratch / "shared.csv"
    sojourn("init", root, "--minimal")
    (root / "tables/illustrative.csv").rename(table)
    basis = root / "bases/office.toml"
    basis.write_text(basis.read_text().replace('"tables/illustrative.csv"', f"'{table}'"))
    sojourn("run", "-w", root)
    sojourn("restore", 1, root / "again", "-w", root)
    (copy,) = (root / "again/outside").rglob("shared.csv")
    assert copy.read_bytes() == table.read_bytes()


def half_saved(office):
    """A file that a program is still writing is seen as such."""
    table = office.root / "tables/illustrative.csv"
    with table.open("ab"):
        assert being_written([table]) == {table}
    with table.open("rb"):
        assert being_written([table]) == set()


STEPS = (
    example,
    text,
    reader,
    writer,
    report,
    restore,
    half_saved,
    ctrl_c,
    serve,
    standby,
    killed_serve,
)


def main():
    steps = {step.__name__: step for step in STEPS}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--minimal", action="store_true", help="Leave out the whole example.")
    parser.add_argument("steps", nargs="*", help=f"Default: {' '.join(steps)}")
    options = parser.parse_args()
    if unknown := set(options.steps) - set(steps):
        parser.error(f"there is no step {unknown.pop()}")
    sys.stdout.reconfigure(encoding="utf-8", line_buffering=True)
    ctypes.WinDLL("kernel32").SetConsoleCtrlHandler(None, False)  # children inherit ignoring it
    # Or Wine would start its desktop from a command, whose output would then never end.
    ctypes.WinDLL("user32").GetDesktopWindow()
    scratch = Path(tempfile.mkdtemp(prefix="windows-check-"))
    os.chdir(scratch)
    office, failed = Office(scratch, options.minimal), []
    for name in options.steps or steps:
        started = time.monotonic()
        try:
            steps[name](office)
        except Exception:
            traceback.print_exc(file=sys.stdout)
            failed.append(name)
        verdict = "FAILED" if name in failed else "passed"
        print(f"{name}: {verdict}, {time.monotonic() - started:.0f} s")
    if failed:
        sys.exit(f"The workspaces are kept in {scratch}.")
    os.chdir(scratch.parent)
    remove(scratch)


if __name__ == "__main__":
    main()
