"""A study that is too large is refused at once, and one with a small result is done in pieces."""

import os
import subprocess
import sys
from datetime import date

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from sojourn.actuarial import rate_checks
from sojourn.engines.markov import propagators, spells
from sojourn.engines.portfolio import ladder
from sojourn.model import limits
from sojourn.tasks.ingest import ingest
from sojourn.tasks.kinds import all_kinds, ruin, select_rates
from sojourn.tasks.kinds.simulation import scenarios
from support import clean_environment, valued

pytestmark = pytest.mark.filterwarnings("ignore::sojourn.InputWarning")

RATES = {
    "healthy->sick": "0.1 + 0.001 * age",
    "sick->healthy": 2,
    "healthy->dead": "0.00005 * 1.09^age",
    "sick->dead": 0.03,
}
BY_DURATION = RATES | {"sick->healthy": "0.5 + 3 * exp(-duration)"}
NO_POLICY = {"product": None, "interest": None, "entry_ages": None}
RUIN = NO_POLICY | {
    "kind": "ruin",
    "basis": None,
    "classes": [{"rate": 2, "distribution": "exponential", "mean": 1}],
    "initial_surplus": [1, 2, 5],
    "horizons": [1, 4, 300],
    "ruin_probability": 0.1,
    "paths": 200,
    "seed": 1,
}
SELECT = NO_POLICY | {
    "kind": "select_rates",
    "entry_state": "healthy",
    "in_force_states": ["healthy", "sick"],
    "death_state": "dead",
    "youngest_entry_age": 30,
    "ages": [31, 32, 33, 34],
    "entry_density": "a + b * age",
    "entry_parameters": {"a": 1, "b": 1},
    "shifts": {"a": [2, 3]},
}
CONTINUANCE = NO_POLICY | {
    "kind": "continuance",
    "state": "sick",
    "recovery_state": "healthy",
    "death_state": "dead",
    "onset_ages": [30, 40],
}
PROBABILITIES = {
    "kind": "probabilities",
    "product": None,
    "interest": None,
    "entry_state": "healthy",
    "end_age": 65,
}
SIMULATION = {"kind": "simulation", "policies": 20, "scenarios": 50, "seed": 1, "entry_ages": [55]}


def values(start, end, step=1):
    return {"from": start, "to": end, "step": step}


MANY_AGES = values(20, 59.995, 0.005)


def capped(folder, *words):
    """A command with 1.2 GB for its data, and a minute of a processor's time."""
    resource = pytest.importorskip("resource")
    caps = {resource.RLIMIT_DATA: 1_200_000_000, resource.RLIMIT_CPU: 60}
    start = "".join(f"resource.setrlimit({name}, ({cap}, {cap}));" for name, cap in caps.items())
    program = f"import resource, runpy; {start} runpy.run_module('sojourn', run_name='__main__')"
    # Each thread reserves memory, so the cap would otherwise depend on the machine.
    threads = dict.fromkeys(["OPENBLAS_NUM_THREADS", "POLARS_MAX_THREADS", "MALLOC_ARENA_MAX"], "1")
    return subprocess.run(
        [sys.executable, "-c", program, *words, "-w", os.fspath(folder.root)],
        capture_output=True,
        text=True,
        env=clean_environment() | threads,
        timeout=600,
    )


def estimate(folder):
    (study,) = ingest(folder.root).studies
    return sum(map(all_kinds()[study.kind].rows, study.cases))


@pytest.fixture
def cover(folder):
    return folder.basis(RATES).product()


@pytest.mark.slow
def test_vast_studies_are_refused_within_the_caps(cover):
    cover.study("steps", **PROBABILITIES, entry_ages=MANY_AGES, step=0.003)
    grid = {"benefit": values(1, 100), "interest": values(0.001, 0.09, 0.001)}
    cover.study("grid", entry_ages=MANY_AGES, interest=None, grid=grid)
    done = capped(cover, "plan")
    assert done.returncode == 2
    # 8,000 ages with 25 years to run on average, and three states.
    assert "steps.toml: this would give about 200,000,000 rows" in done.stderr
    assert "of its 9,000 cases" in done.stderr


@pytest.mark.slow
def test_daily_payments_in_200_states_are_priced_within_the_caps(folder):
    """Each sick state has its own level, and so is a cash flow of its own."""
    levels = {f"s{index}": (index + 1) / 200 for index in range(199)}
    folder.basis({f"healthy->{state}": 0.001 for state in levels})
    folder.product(payments=365, benefit_states=list(levels), benefit_levels=levels, end_age=32)
    done = capped(folder.study(), "try", "s", "--format", "csv")
    assert done.returncode == 0, done.stderr
    times = np.arange(2 * 365 + 1) / 365
    healthy, discount = np.exp(-0.199 * times), 1.05**-times
    benefit = 1000 * 0.5 * ((1 - healthy) * discount)[1:].sum()
    premium = pl.read_csv(done.stdout.encode())["net_premium"][0]
    assert premium == pytest.approx(benefit / (healthy * discount)[:-1].sum(), rel=1e-9)


@pytest.mark.parametrize(
    ("keys", "remedy"),
    [
        (
            {"entry_ages": MANY_AGES, "reserve_durations": values(0.01, 30, 0.01)},
            "reserves = false",
        ),
        (
            {"kind": "annuities", "entry_ages": MANY_AGES, "reserve_durations": values(0, 9, 0.01)},
            "reserve_durations",
        ),
        (PROBABILITIES | {"entry_ages": MANY_AGES, "step": 0.003}, "a longer step"),
        (
            {
                "kind": "sensitivity",
                "entry_ages": MANY_AGES,
                "shocks": [{"assumption": list(RATES), "scale": values(1, 1.5, 0.0001)}],
            },
            "shocks",
        ),
        (
            {
                "kind": "sickness_tables",
                "interest": None,
                "entry_ages": MANY_AGES,
                "sickness_periods": values(0, 500),
            },
            "sickness_periods",
        ),
        (SIMULATION | {"scenarios": 10**6, "entry_ages": values(20, 60, 0.25)}, "scenarios"),
        (RUIN | {"initial_surplus": values(1, 9000), "horizons": values(1, 9000)}, "horizons"),
    ],
    ids=["premium", "annuities", "probabilities", "sensitivity", "sickness", "simulation", "ruin"],
)
def test_too_many_rows_are_refused_with_the_keys_to_change(cover, keys, remedy):
    (problem,) = cover.product(deferred_weeks=4).study(**keys).problems()
    assert problem.startswith("studies/s.toml: this would give about")
    assert str(limits.RESULT_ROWS) in problem
    assert remedy in problem


@pytest.mark.parametrize(
    ("keys", "limit"),
    [
        (
            RUIN | {"initial_surplus": values(1, 1000), "horizons": values(1, 99), "paths": 10**6},
            limits.CRITICAL_RATES,
        ),
        (SELECT | {"shifts": {"a": values(1, 9000), "b": values(1, 9000)}}, limits.SHIFTS),
    ],
    ids=["ruin", "shifts"],
)
def test_too_much_work_for_few_rows_is_refused(cover, keys, limit):
    assert str(limit) in cover.study(**keys).problems()[0]


def test_a_result_that_would_fill_a_machines_memory_is_warned_of(cover):
    """2,000 ages with 30 years to run on average, in 200 steps a year, and three states."""
    cover.study(**PROBABILITIES, entry_ages=values(30, 39.995, 0.005), step=0.005)
    (warning,) = ingest(cover.root).inputs.warnings
    assert "about 36 million rows, and a run will need about 23 GB" in warning
    assert "a longer step" in warning


def test_a_rate_book_with_reserves_is_well_within_the_limit(cover):
    cover.basis(BY_DURATION | {"healthy->lapsed": "0.1 / policy_year"})
    cover.product(deferred_weeks=13, end_age=68).study(entry_ages=values(18, 59))
    assert 1920 * estimate(cover) < limits.RESULT_ROWS.most / 4


@pytest.mark.parametrize(
    "keys",
    [
        {"entry_ages": [50, 55.5], "reserve_durations": [0.5, 3, 12, 40]},
        {"entry_ages": [50, 58], "grid": {"term": [5, 10]}},
        {"kind": "annuities", "entry_ages": [50, 55]},
        PROBABILITIES | {"entry_ages": [50, 60.1], "step": 0.3},
        {"kind": "sensitivity", "entry_ages": [50, 60], "band_years": 2},
        {"kind": "sickness_tables", "interest": None, "entry_ages": [55]},
        {"kind": "premium_methods", "entry_ages": [58, 60]},
        CONTINUANCE,
        SELECT,
        SIMULATION,
        RUIN,
    ],
    ids=lambda keys: keys.get("kind", "term" if "grid" in keys else "premium"),
)
def test_an_estimate_is_near_the_rows_that_a_study_gives(cover, keys):
    cover.product(deferred_weeks=4).study(**keys)
    assert estimate(cover) == pytest.approx(sum(map(len, cover.calculate().values())), rel=0.2)


def test_a_valuation_counts_each_policy_under_each_stress(cover):
    cover.write("stresses/up.toml", '[[shocks]]\nassumption = "healthy->sick"\nscale = 2\n')
    cover.write("p.csv", "policy_id,age,state,premium\n1,60,healthy,9\n2,61,sick,9\n3,62,sick,9\n")
    cover.study(kind="valuation", entry_ages=None, policies="p.csv", stresses=["up"])
    assert estimate(cover) == 6


def test_every_kind_estimates_its_rows():
    assert all(kind.fewer_rows != "Ask for less." for kind in all_kinds().values())


MONTHLY = {"payments": 12, "escalation": 0.02}


@pytest.mark.parametrize(
    ("module", "bound", "least", "product", "keys"),
    [
        (propagators, "_KEPT_ENTRIES", 1000, MONTHLY, {"entry_ages": values(40, 60)}),
        (
            propagators,
            "_KEPT_ENTRIES",
            1000,
            MONTHLY,
            {"kind": "sensitivity", "entry_ages": [45, 50]},
        ),
        (propagators, "_KEPT_ENTRIES", 1000, {}, PROBABILITIES | {"step": 0.05}),
        (ruin, "_RATES_AT_ONCE", 400, {}, RUIN),
        (scenarios, "_AMOUNTS_AT_ONCE", 1000, MONTHLY, SIMULATION | {"economy": "wilkie"}),
        (select_rates, "_AGES_AT_ONCE", 2, {}, SELECT | {"shifts": {"a": [2]}}),
    ],
    ids=["premium", "sensitivity", "probabilities", "ruin", "simulation", "select_rates"],
)
def test_pieces_give_the_figures_of_the_whole(
    cover, monkeypatch, module, bound, least, product, keys
):
    whole = cover.product(**product).study(**keys).calculate()
    monkeypatch.setattr(module, bound, least)
    for name, view in cover.calculate().items():
        assert_frame_equal(view, whole[name], rel_tol=1e-8, abs_tol=1e-8)


def test_lives_in_claim_are_valued_alike_a_few_at_a_time(folder, monkeypatch):
    """Sickness that comes and goes so fast is followed by the Markov engine."""
    folder.basis({"healthy->sick": 20, "sick->healthy": 30}).product(benefit_years=0.3)
    folder.study(entry_ages=[62], reserve_durations=values(0.05, 0.35, 0.05), tolerance=1e-8)
    whole = folder.calculate("reserves")["reserve"]
    monkeypatch.setattr(spells, "_LIVES_AT_ONCE", 3)
    monkeypatch.setattr(spells, "_BATCH_ENTRIES", 100)
    assert folder.calculate("reserves")["reserve"].to_numpy() == pytest.approx(whole, abs=1e-5)


@pytest.mark.slow
def test_a_lattice_is_the_same_when_few_policies_are_followed_at_once(cover, monkeypatch):
    policies = pl.DataFrame({"policy_id": range(40), "age": np.linspace(55, 60, 40)})
    policies = policies.with_columns(state=pl.lit("healthy"), premium=50)
    whole = valued(cover, policies)["valuations"]
    monkeypatch.setattr(ladder, "_POLICIES_AT_ONCE", 3)
    assert_frame_equal(cover.calculate("valuations"), whole, rel_tol=1e-8, abs_tol=1e-8)


# Checks among many cases and entry ages


def select_lapses(folder, blank_at=None):
    cells = ((age, time) for age in range(20, 66) for time in range(3))
    rows = (f"{age},{time},{'' if (age, time) == (blank_at, 1) else 0.1}\n" for age, time in cells)
    folder.write("tables/lapses.csv", "entry_age,time,rate\n" + "".join(rows))
    table = {"table": "tables/lapses.csv", "column": "rate"}
    return folder.basis(RATES | {"healthy->lapsed": table})


@pytest.mark.parametrize("keys", [{}, PROBABILITIES], ids=["premium", "probabilities"])
def test_a_table_by_policy_year_must_have_each_entry_age(cover, keys):
    select_lapses(cover, blank_at=40).study(**keys, entry_ages=[30, 41, 50]).plan()
    (problem,) = cover.study(**keys, entry_ages=[30, 40, 50]).problems()
    assert "tables/lapses.csv" in problem
    assert "age 40, time 1 has no value" in problem


def test_a_trend_must_be_usable_for_each_cohort(cover):
    """It is negative only for the lives that were born in 1987."""
    cover.basis(RATES | {"healthy->dead": "0.01 - (abs(year - age - 1987) < 0.5)"})
    cover.study(start_date=date(2027, 1, 1), entry_ages=[30, 41, 50]).plan()
    (problem,) = cover.study(start_date=date(2027, 1, 1), entry_ages=[30, 40, 50]).problems()
    assert "healthy->dead is negative" in problem


def test_a_term_must_have_rates_between_those_of_the_youngest_and_the_oldest(cover):
    cover.basis(RATES | {"healthy->dead": "0.01 - (42 < age < 43)"}).product(term=5, end_age=None)
    cover.study(entry_ages=[30, 45, 50]).plan()
    assert "healthy->dead is negative" in cover.study(entry_ages=[30, 40, 50]).problems()[0]


def test_cases_with_equal_rates_sample_them_once(cover, monkeypatch):
    sampled, sample = [], rate_checks._sample
    monkeypatch.setattr(
        rate_checks, "_sample", lambda move, *rest: sampled.append(move.name) or sample(move, *rest)
    )
    cover.study(grid={"healthy->sick": [0.1, 0.2], "benefit": values(1, 10)}).plan()
    assert sorted(sampled) == sorted([*RATES, "healthy->sick"])


def test_a_fault_in_one_case_of_many_is_still_found(cover):
    cover.basis(RATES | {"healthy->dead": "(limit - age) / 1000"}, parameters={"limit": 70})
    grid = {"limit": [70, 62], "end_age": [60, 65], "benefit": [1, 2]}
    (problem,) = cover.study(grid=grid).problems()
    assert "(limit=62, end_age=65, benefit=1)" in problem
