"""What a new user meets first: help, and the minimal workspace."""

import shlex

import pytest
from typer.main import get_command
from typer.testing import CliRunner

from sojourn.cli.app import app

COMMANDS = get_command(app).commands


@pytest.mark.parametrize("name", COMMANDS)
def test_each_commands_help_has_an_example_that_it_accepts(name):
    shown = " ".join(CliRunner().invoke(app, [name, "--help"]).stdout.split())
    assert f"Example: sojourn {name} " in shown
    example = COMMANDS[name].epilog.removeprefix(f"Example: sojourn {name} ").split(" > ")[0]
    assert not COMMANDS[name].make_context(name, shlex.split(example)).args


def test_the_minimal_workspace_is_one_of_each_file_and_prices_without_warnings(folder):
    assert CliRunner().invoke(app, ["init", str(folder.root), "--minimal"]).exit_code == 0
    kinds = [path.parent.name for path in folder.root.glob("[!.]*/*") if path.suffix != ".json"]
    assert sorted(kinds) == ["bases", "products", "studies", "tables"]
    assert folder.cli("plan").stderr == ""
    premiums = folder.calculate("premiums", "rates")
    by_period = premiums.filter(entry_age=35).sort("deferred_weeks")["net_premium"].to_list()
    assert by_period[0] > by_period[1] > by_period[2] > 0
    assert "ILLUSTRATIVE" in folder.read("bases/office.toml")


@pytest.mark.slow
def test_the_keys_that_the_minimal_product_suggests_work(folder):
    CliRunner().invoke(app, ["init", str(folder.root), "--minimal"])
    before = folder.premium("rates")["net_premium"]
    for key in ("benefit_years", "payments", "escalation"):
        folder.edit("products/income.toml", f"# {key} =", f"{key} =")
    assert 0 < folder.premium("rates")["net_premium"] < before


def test_the_example_workspace_leaves_the_minimal_one_out(tmp_path):
    CliRunner().invoke(app, ["init", str(tmp_path)])
    assert (tmp_path / "studies/rickayzen-1997.toml").exists()
    assert not {"minimal", "office.toml", "illustrative.csv"} & {
        p.name for p in tmp_path.rglob("*")
    }
