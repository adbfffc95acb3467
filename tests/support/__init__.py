"""Builders for small workspaces, and ways to run them."""

import base64
import json
import math
import os
import shutil
import subprocess
import sys
import time
import urllib.error
import urllib.request
from datetime import date
from http import HTTPStatus
from pathlib import Path

import pytest
from typer.testing import CliRunner

import sojourn
from sojourn.cli.app import app
from sojourn.tasks.graph import LocalRun
from sojourn.tasks.ingest import ingest
from sojourn.tasks.plan import make_plan
from sojourn.tasks.publish import publish
from sojourn.warehouse.queries import run_query

PROJECT = Path(__file__).parents[2]
WEEK = 1 / 52.18

RATES = "age,inception,recovery,spare\n30-39,0.10,2.0,1\n40-49,0.15,1.5,1\n50-64,0.25,1.0,1\n"
PRODUCT = {
    "entry_state": "healthy",
    "end_age": 65,
    "benefit": 1000,
    "benefit_states": ["sick"],
    "premium_states": ["healthy"],
}
STUDY = {"kind": "premium", "basis": "b", "product": "p", "interest": 0.05, "entry_ages": [30]}


def toml(value):
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{json.dumps(k)} = {toml(v)}" for k, v in value.items()) + " }"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(toml, value)) + "]"
    if isinstance(value, float):
        return repr(float(value)) if math.isfinite(value) else str(value)
    return str(value) if isinstance(value, date) else json.dumps(value)


class Folder:
    """A workspace with one basis "b", one product "p" and one study "s", unless told otherwise."""

    def __init__(self, root):
        self.root = root

    def write(self, path, content):
        file = self.root / path
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_bytes(content if isinstance(content, bytes) else content.encode())
        return self

    def read(self, path):
        return (self.root / path).read_text()

    def edit(self, path, old, new):
        assert old in self.read(path)
        return self.write(path, self.read(path).replace(old, new, 1))

    def fill_from(self, other):
        """Copy another workspace here, with its warehouse, so that a test may change it."""
        shutil.copytree(other.root, self.root, dirs_exist_ok=True)
        return self

    def _keys(self, path, keys, tail=""):
        lines = [f"{key} = {toml(value)}\n" for key, value in keys.items() if value is not None]
        return self.write(path, "".join(lines) + tail)

    def basis(self, rates, name="b", **keys):
        """`rates` maps "from->to" to a formula, a number, or the keys of a table."""
        ends = [each.split("->") for each in rates]
        tail = ""
        for (source, target), rate in zip(ends, rates.values(), strict=True):
            entry = {"from": source, "to": target}
            entry |= rate if isinstance(rate, dict) else {"formula": str(rate)}
            tail += "[[transitions]]\n" + "".join(f"{k} = {toml(v)}\n" for k, v in entry.items())
        states = list(dict.fromkeys(state for pair in ends for state in pair))
        return self._keys(f"bases/{name}.toml", {"states": states, **keys}, tail)

    def product(self, name="p", **keys):
        return self._keys(f"products/{name}.toml", PRODUCT | keys)

    def study(self, name="s", **keys):
        return self._keys(f"studies/{name}.toml", STUDY | keys)

    def probabilities(self, name="s", **keys):
        own = {"kind": "probabilities", "product": None, "interest": None}
        return self.study(name, **own | {"entry_state": "healthy", "end_age": 65} | keys)

    def standard(self):
        """Three states, with two rates from a table and two from formulas."""
        self.write("tables/rates.csv", RATES)
        rates = {
            "healthy->sick": {"table": "tables/rates.csv", "column": "inception"},
            "sick->healthy": {"table": "tables/rates.csv", "column": "recovery"},
            "healthy->dead": "mortality",
            "sick->dead": "mortality + extra",
        }
        self.basis(
            rates,
            source="2026 review",
            parameters={"extra": 0.02},
            definitions={"mortality": "0.00005 * 1.09^age"},
        )
        return self.product().study()

    def calculate(self, view=None, study="s"):
        views = sojourn.calculate(self.root, study)
        return views[view] if view else views

    def premium(self, study="s"):
        return self.calculate("premiums", study).row(0, named=True)

    def problems(self):
        """Everything that `plan` finds wrong."""
        with pytest.raises(sojourn.InputError) as raised:
            make_plan(ingest(self.root))
        return list(raised.value.problems)

    def plan(self):
        return make_plan(ingest(self.root), thorough=False)  # as `sojourn plan` does

    def publish(self, message=None, thorough=False):
        """The flow's steps without Prefect, for tests of the warehouse.

        Unless `thorough`, the same rules are applied, but Pandera is called only to report a fault.
        """
        workspace = ingest(self.root)
        plan = make_plan(workspace, thorough=thorough)
        if plan.is_current:
            return None
        run = LocalRun(workspace, plan=plan)
        results = [run.result(workspace.by_name[name]) for name in plan.to_calculate]
        for result in results:
            result.check(thorough)
            result.check_reads()
        return publish(workspace, plan, results, message)

    def sql(self, query):
        return run_query(self.root, query).rows

    def column(self, query):
        return [row[0] for row in self.sql(query)]

    def cli(self, *words):
        return CliRunner().invoke(app, [*words, "-w", str(self.root)])

    def command(self, *words, **environment):
        """A command in a process of its own."""
        return subprocess.run(
            [sys.executable, "-m", "sojourn", *words, "-w", str(self.root)],
            capture_output=True,
            text=True,
            env=clean_environment() | environment,
            timeout=1800,  # the example, with every kernel to compile on a busy machine
        )


def planned(folder):
    """The warnings of a plan, which calculates nothing."""
    workspace = ingest(folder.root)
    make_plan(workspace, thorough=False)
    return workspace.inputs.warnings


def clean_environment():
    return {k: v for k, v in os.environ.items() if not k.startswith(("PREFECT_", "DO_NOT_TRACK"))}


def ask(server, path, body, attempts=5):
    """Like Prefect's own client, this asks again if the server says that its database is busy."""
    headers = {"Content-Type": "application/json"}
    if password := server.get("PREFECT_API_AUTH_STRING"):
        headers["Authorization"] = f"Basic {base64.b64encode(password.encode()).decode()}"
    url = f"{server['PREFECT_API_URL']}/{path}"
    request = urllib.request.Request(url, json.dumps(body).encode(), headers)
    try:
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request) as response:
            return json.load(response)
    except urllib.error.HTTPError as error:
        if error.code != HTTPStatus.SERVICE_UNAVAILABLE or attempts == 1:
            raise
    time.sleep(0.5)
    return ask(server, path, body, attempts - 1)


def valued(folder, policies, **keys):
    folder.write("policies.csv", policies.write_csv())
    folder.study(kind="valuation", entry_ages=None, policies="policies.csv", **keys)
    return folder.calculate()
