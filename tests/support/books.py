"""A small book with all that an office has: rating factors, policy years and a calendar trend."""

from datetime import date

POLICIES = 36
HEADINGS = "policy_id,age,entry_age,state,duration,benefit,premium,sex,class"
STUDY = {
    "kind": "valuation",
    "entry_ages": None,
    "policies": "policies.csv",
    "valuation_date": date(2026, 12, 31),
    "stresses": ["up"],
    "totals_by": ["sex"],
    "projection": "monthly",
    "standard_deviation": True,
}


def policy_row(number):
    age, state = 54.13 + number / 17, "healthy," if number % 9 else "sick,0.6"
    entry_age = age - 0.71 - number % 4
    labels = f"{'MF'[number % 2]},{1 + number % 3 // 2}"
    return f"P{number},{age:.4f},{entry_age:.4f},{state},{1000 + number},90,{labels}"


def office_book(folder, **keys):
    folder.write(
        "standard.csv", "sex,age,rate\nM,20-44,0.07\nM,45-69,0.1\nF,20-44,0.09\nF,45-69,0.14\n"
    )
    folder.write("loading.csv", "class,loading\n1,1\n2,1.5\n")
    folder.write("selection.csv", "policy_year,factor\n1,0.5\n2,0.7\n3,0.9\n4+,1\n")
    folder.write("lapses.csv", "policy_year,rate\n1,0.15\n2,0.12\n3,0.08\n4+,0.05\n")
    folder.basis(
        {
            "healthy->sick": "standard * loading * selection * 1.01^(year - 2027)",
            "sick->healthy": "0.3 + 2 * exp(-duration)",
            "healthy->lapsed": {"table": "lapses.csv"},
            "healthy->dead": 0.01,
            "sick->dead": 0.03,
        },
        factors={"sex": ["M", "F"], "class": [1, 2]},
        tables={
            "standard": {"table": "standard.csv", "by": ["sex"]},
            "loading": {"table": "loading.csv", "by": ["class"]},
            "selection": {"table": "selection.csv"},
        },
        inception="sickness",
    )
    folder.product(end_age=60, deferred_weeks=13, payments=12, expenses={"renewal": 20})
    folder.write("stresses/up.toml", '[[shocks]]\nassumption = "healthy->sick"\nscale = 1.3\n')
    folder.write("policies.csv", "\n".join([HEADINGS, *map(policy_row, range(POLICIES)), ""]))
    return folder.study(**STUDY | keys)


def banded_book(folder):
    """A plainer basis, whose inception and recovery are by age band. Payments are monthly."""
    bands = "age,inception,recovery\n30-39,0.10,2.0\n40-49,0.12,1.8\n50-64,0.15,1.6\n"
    return (
        folder.standard().write("tables/rates.csv", bands).product(payments=12, deferred_weeks=13)
    )
