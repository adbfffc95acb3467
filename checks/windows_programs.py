"""Starts programs on Windows as a user would, each in a console of its own, and presses Ctrl-C."""

import subprocess
import sys
import threading
import time
from contextlib import contextmanager
from subprocess import CREATE_NO_WINDOW, DEVNULL, PIPE, STDOUT

SOJOURN = (sys.executable, "-m", "sojourn")
LONGEST_SECONDS = 3600

# Every program in that console hears it, as from the keyboard.
PRESS_CTRL_C = """
import ctypes, sys
kernel = ctypes.WinDLL("kernel32")
kernel.FreeConsole()
assert kernel.AttachConsole(int(sys.argv[1]))
kernel.SetConsoleCtrlHandler(None, True)
assert kernel.GenerateConsoleCtrlEvent(0, 0)
"""
ANALYST = """
import duckdb, sys
connection = duckdb.connect(sys.argv[1], read_only=sys.argv[2] == "True")
for line in sys.stdin:
    print(connection.execute(line).fetchall()[0][0], flush=True)
"""


def sojourn(*words, code=0, typed=b""):
    """What the command printed, both streams together. It must end with this exit code."""
    line = [*SOJOURN, *map(str, words)]
    run = subprocess.run(line, input=typed, stdout=PIPE, stderr=STDOUT, timeout=LONGEST_SECONDS)
    printed = run.stdout.decode()
    assert run.returncode == code, f"{words} gave {run.returncode}:\n{printed}"
    assert "Traceback" not in printed, printed
    return printed


@contextmanager
def analyst(workspace, read_only=True):
    """Another program with the warehouse open. Gives a way to ask it for one value."""
    line = [sys.executable, "-c", ANALYST, workspace / "sojourn.duckdb", str(read_only)]
    with subprocess.Popen(line, stdin=PIPE, stdout=PIPE, text=True) as process:

        def ask(query):
            print(query, file=process.stdin, flush=True)
            return process.stdout.readline().strip()

        assert ask("SELECT 1") == "1"
        yield ask


class Background:
    """A command that is left running."""

    def __init__(self, *words):
        self.printed = ""
        self.process = subprocess.Popen(
            [*SOJOURN, *map(str, words)],
            stdin=DEVNULL,
            stdout=PIPE,
            stderr=STDOUT,
            encoding="utf-8",
            creationflags=CREATE_NO_WINDOW,
        )
        self._listener = threading.Thread(target=self._listen, daemon=True)
        self._listener.start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()

    def _listen(self):
        for line in self.process.stdout:
            self.printed += line

    def wait_until(self, condition, seconds=600):
        deadline = time.monotonic() + seconds
        while not condition():
            assert self.process.poll() is None, f"It ended:\n{self.printed}"
            assert time.monotonic() < deadline, f"It took too long:\n{self.printed}"
            time.sleep(0.2)

    def wait_for(self, words):
        self.wait_until(lambda: words in self.printed)

    def press_ctrl_c(self):
        """Gives the exit code, and the seconds that it took to stop."""
        line = [sys.executable, "-c", PRESS_CTRL_C, str(self.process.pid)]
        subprocess.run(line, stdin=DEVNULL, capture_output=True, check=True)
        pressed = time.monotonic()
        code, seconds = self.process.wait(60), time.monotonic() - pressed
        self._listener.join(10)
        return code, seconds
