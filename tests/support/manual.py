"""Does what a page of the manual tells its reader to do, one fenced block after another.

sh                  each line is run; FIGURE_ID stands for the first id that was last printed
python              is run
text                after `sh`, where the test asks: lines that the last command printed
diff title="FILE"   edits that file
any  title="FILE"   is saved as that file
"""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import pytest

from support import PROJECT, clean_environment

_FENCE = re.compile(r'^```(\w+)(?: title="([^"]+)")?\n(.*?)^```', re.M | re.S)
_FIGURE_ID = re.compile(r"\b[0-9a-f]{12}-\d+\b")
# These fetch or install Sojourn, which `make check-install` covers.
_INSTALLING = re.compile(r"(\S*/)?(git clone|pip |uv |python3? -m (pip|venv)|source )")


class Block(NamedTuple):
    language: str
    file: str
    text: str


def fenced_blocks(page):
    return [Block(*found) for found in _FENCE.findall(page.read_text())]


def _words(line):
    """With numbers as numbers, and all ids alike."""
    words = _FIGURE_ID.sub("FIGURE_ID", line).split()
    return [float(word) if re.fullmatch(r"-?\d+(\.\d+)?", word) else word for word in words]


class Reader:
    def __init__(self, folder, server):
        self.folder, self.printed, self.figure_id, self.commands = folder, "", None, []
        path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        self.environment = clean_environment() | server | {"PATH": path}

    def follow(self, page, check_output):
        for language, file, text in fenced_blocks(page):
            if file and language == "diff":
                self._edit(self.folder / file, text)
            elif file:
                (self.folder / file).write_text(text)
            elif language == "sh":
                for line in text.replace("\\\n", " ").splitlines():
                    self._type(line)
            elif language == "python":
                self._run([sys.executable, "-c", text])
            elif language == "text" and check_output:
                printed = [_words(line) for line in self.printed.splitlines()]
                for line in text.splitlines():
                    shown = [
                        pytest.approx(word, rel=1e-3) if isinstance(word, float) else word
                        for word in _words(line)
                    ]
                    assert shown in printed, self.printed

    def _edit(self, file, text):
        content = file.read_text()
        for hunk in text.split("\n\n"):
            lines = hunk.splitlines()
            old, new = ("\n".join(each[1:] for each in lines if each[0] != s) for s in "+-")
            assert content.count(old) == 1, old
            content = content.replace(old, new)
        file.write_text(content)

    def _type(self, line):
        words = shlex.split(line, comments=True)
        if not words or _INSTALLING.match(line):
            return
        if words[0] == "make":  # these would run the tests, or the example, once more
            subprocess.run([*words, "--dry-run"], cwd=PROJECT, capture_output=True, check=True)
        elif words[0] == "cd":
            # A reader who has just cloned Sojourn is where the test already is.
            self.folder /= "" if words[1].lower() == "sojourn" else words[1]
        else:
            self._run(
                ["bash", "-eo", "pipefail", "-c", line.replace("FIGURE_ID", self.figure_id or "?")]
            )
            if Path(words[0]).name == "sojourn":
                self.commands.append(words[1])
            if words[1:2] == ["sql"] and "--format" not in words:
                assert len(self.printed.splitlines()) > 2, f"no rows: {line}"

    def _run(self, words):
        run = subprocess.run(
            words,
            cwd=self.folder,
            env=self.environment,
            capture_output=True,
            text=True,
            timeout=600,
        )
        assert run.returncode == 0, f"{words[-1]}\n{run.stderr}"
        assert "Warning" not in run.stderr, run.stderr
        self.printed = run.stdout
        self.figure_id = next(iter(_FIGURE_ID.findall(run.stdout)), self.figure_id)
