import math

import pytest
from scipy.integrate import quad
from scipy.optimize import brentq

from oracles.markov import transition_matrix
from oracles.spells import Chain

OWN = {
    "kind": "select_rates",
    "entry_state": "healthy",
    "in_force_states": ["healthy", "sick"],
    "death_state": "dead",
    "youngest_entry_age": 20,
    "ages": [20, 33.5, 50],
    "entry_density": "(age - 20) * exp(-k * (age - 20))",
    "entry_parameters": {"k": 0.08},
} | dict.fromkeys(["product", "interest", "entry_ages"])
RATES = {"healthy->sick": 0.01, "healthy->lapsed": 0.15, "healthy->dead": 0.002, "sick->dead": 0.05}


def closed_form(entry, age, lapse=0.15):
    """In force, and dying, at `age`."""
    exits = 0.012 + lapse
    healthy = math.exp(-exits * (age - entry))
    sick = 0.01 * (math.exp(-0.05 * (age - entry)) - healthy) / (exits - 0.05)
    return healthy + sick, 0.002 * healthy + 0.05 * sick


def rate(pair):
    return pair[1] / pair[0]


def density(k):
    return lambda age: (age - 20) * math.exp(-k * (age - 20))


def flows(survivors, weight, start, age, points=None):
    return [
        quad(lambda x, i=i: weight(x) * survivors(x, age)[i], start, age, points=points)[0]
        for i in (0, 1)
    ]


def at(folder, age, **keys):
    views = folder.study(**OWN | keys).calculate()
    return views, views["select_rates"].filter(age=age).row(0, named=True)


@pytest.mark.parametrize("extra", ["", " + 0 * duration", " + 0 * time"])
def test_every_rate_matches_its_closed_form_on_each_solver(folder, extra):
    folder.basis(RATES | {"sick->dead": "0.05" + extra})
    views, row = at(folder, 50, shifts={"k": [0.05, 0.2]})
    population = rate(closed_form(0, 50, lapse=0))
    charged = rate(flows(closed_form, density(0.08), 20, 50))
    in_force, claims = flows(closed_form, density(0.2), 20, 50)
    expected = {
        "aggregated_rate": charged,
        "ultimate_rate": rate(closed_form(20, 50)),
        "population_rate": population,
        "entry_rate": 0.002,
        "limited_aggregated_rate": rate(flows(closed_form, density(0.08), 40, 50)),
        "limited_ultimate_rate": rate(closed_form(40, 50)),
        "crossover_duration": brentq(lambda t: rate(closed_form(50 - t, 50)) - population, 0, 30),
        "loading": claims / in_force / charged - 1,
    }
    assert {name: row[name] for name in expected} == pytest.approx(expected, rel=1e-5)
    shift = views["entry_shifts"].filter(age=50, shift="k=0.2").row(0, named=True)
    loss = (claims - charged * in_force) / quad(density(0.2), 20, 50)[0]
    assert shift["loss"] == pytest.approx(loss, rel=1e-5)
    assert views["entry_shifts"].filter(age=50, shift="k=0.05")["claims_ratio"].item() < 1
    select = views["select_mortality"].filter(age=33.5)
    assert select["duration"].to_list() == list(range(14))
    expected = [rate(closed_form(entry, 33.5)) for entry in select["entry_age"]]
    assert select["select_rate"].to_list() == pytest.approx(expected, rel=1e-5)
    assert views["select_rates"]["aggregated_rate"][0] == 0.002


def test_without_lapses_insured_mortality_never_passes_the_populations(folder):
    _, row = at(folder.basis(RATES | {"healthy->lapsed": 0}), 50)
    assert (row["crossover_duration"], row["loading"]) == (None, None)


def test_real_entrants_are_spread_evenly_within_their_bands(folder):
    folder.basis(RATES).write("t.csv", "age,entrants\n22-24,300\n25-44,500\n")
    views, row = at(folder, 50, entry_density={"table": "t.csv"}, shifted_densities=["1"])

    def weight(age):
        return 100 * (22 < age < 25) + 25 * (25 < age < 45)

    charged = rate(flows(closed_form, weight, 20, 50, [22, 25, 45]))
    assert row["aggregated_rate"] == pytest.approx(charged, rel=1e-7)
    level = rate(flows(closed_form, lambda _: 1, 20, 50))
    assert views["entry_shifts"]["claims_ratio"][-1] == pytest.approx(level / charged, rel=1e-7)


def test_a_narrow_peak_of_entry_is_resolved(folder):
    _, row = at(folder.basis(RATES), 50, entry_density="exp(-((age - 31.3) / 0.05)^2)")
    assert row["aggregated_rate"] == pytest.approx(rate(closed_form(31.3, 50)), rel=1e-5)


@pytest.mark.slow
def test_lapses_by_age_and_policy_duration_match_a_runge_kutta_solution(folder):
    lapse = "age / 400 * where(time < 2.3, 3, 1) * where(age - time < 24.1, 2, 1)"
    _, row = at(folder.basis(RATES | {"healthy->lapsed": lapse}), 30, ages=[30])
    states = ["healthy", "sick", "lapsed", "dead"]

    def survivors(entry, age):
        def between(start, end, factor):
            rates = {name: (lambda _, r=r: r) for name, r in RATES.items()}
            rates["healthy->lapsed"] = lambda x: x / 400 * factor * (2 if entry < 24.1 else 1)
            return transition_matrix(states, rates, start, end)

        turn = min(entry + 2.3, age - 1e-12)
        healthy, sick, *_ = between(entry, turn, 3)[0] @ between(turn, age, 1)
        return healthy + sick, 0.002 * healthy + 0.05 * sick

    expected = rate(flows(survivors, density(0.08), 20, 30, [24.1, 27.7]))
    assert row["aggregated_rate"] == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("extra", ["", " + 0 * time"])
def test_a_semi_markov_basis_matches_its_hidden_chain(folder, extra):
    hidden = {"healthy->acute": 0.27, "healthy->chronic": 0.03, "healthy->lapsed": 0.1}
    hidden |= {
        "acute->healthy": 20,
        "acute->dead": 0.3,
        "chronic->healthy": 0.2,
        "chronic->dead": 0.1,
    }
    chain = Chain(["healthy", "acute", "chronic", "lapsed", "dead"], hidden, [], {"healthy": 1})
    seen = {"healthy->sick": 0.3, "healthy->lapsed": "0.1" + extra}
    seen |= {"sick->healthy": "0.2 + 19.8 * acute", "sick->dead": "0.1 + 0.2 * acute"}
    folder.basis(seen, definitions={"acute": "0.9 / (0.9 + 0.1 * exp(20 * duration))"})
    _, row = at(folder, 26, ages=[26])

    def survivors(entry, age):
        chances = chain.chances(age - entry)
        return chances[:3].sum(), 0.3 * chances[1] + 0.1 * chances[2]

    expected = rate(flows(survivors, density(0.08), 20, 26, [25.9])), rate(survivors(20, 26))
    assert (row["aggregated_rate"], row["ultimate_rate"]) == pytest.approx(expected, rel=1e-5)


def test_the_population_starts_where_the_tables_do_and_says_so(folder):
    folder.write("t.csv", "age,rate\n20+,0.01\n").basis(
        RATES | {"healthy->sick": {"table": "t.csv"}}
    )
    _, row = at(folder, 50)
    assert row["population_from_age"] == 20
    assert row["population_rate"] == pytest.approx(rate(closed_form(20, 50, lapse=0)))
    assert "ages below 20" in folder.study(**OWN, population_from_age=0).problems()[0]


@pytest.mark.slow
def test_a_figure_is_traced_to_its_pattern_of_entry(folder):
    folder.basis(RATES).study(**OWN, shifts={"k": 0.2}).publish()
    names = set(folder.column("SELECT name FROM lineage"))
    assert {"entry_density", "entry_parameters.k", "shifts.k", "sick->dead"} <= names


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"entry_density": "age - 30"}, "the density of entry is -"),
        ({"entry_density": "duration"}, 'unknown name "duration"'),
        ({"entry_density": {"table": "t.csv"}}, "entrants from age 18"),
        ({"shifts": {"kk": 1}}, 'no parameter "kk"'),
        ({"ages": [10, 30]}, "give ages from 20 on"),
        ({"in_force_states": ["sick"]}, "list the entry state"),
        ({"death_state": "ded"}, 'Did you mean "dead"'),
    ],
)
def test_bad_settings(folder, keys, message):
    folder.write("t.csv", "age,n\n18-30,5\n").basis(RATES).study(**OWN | keys)
    assert message in folder.problems()[0]


def test_deaths_may_have_several_causes(folder):
    folder.basis(RATES | {"sick->dead": 0.01, "sick->other": 0.04})
    _, row = at(folder, 50, death_state=["dead", "other"])
    expected = rate(closed_form(20, 50)), rate(closed_form(0, 50, lapse=0))
    assert (row["ultimate_rate"], row["population_rate"]) == pytest.approx(expected)
