"""The files of a rate book, for the benchmarks that price it and check it.

The rates are CMIR 12's for 13 weeks, with lapses. The loadings are only illustrative. Each study
prices entry ages 18 to 59, at 4%:

yardstick   continuous payments and level lapses, to age 65, with reserves
monthly     the same with monthly payments, and lapses and selection by policy year
book        1,920 such cases, without reserves
"""

from pathlib import Path

from sojourn import data

CMIR12 = (Path(data.__file__).parent / "bases/cmir12-13w.toml").read_text()
INCEPTION = "exp(b0 + age * (b1 + age * (b2 + age * b3)))"
RECOVERY = "max(0, a + age_effect) * exp(-c * sqrt(recovery_Z))"

TABLES = {
    "lapses": "policy year,lapse\n1,0.13\n2,0.11\n3,0.09\n4,0.08\n5,0.07\n6+,0.06\n",
    "selection": "policy year,selection\n1,0.6\n2,0.75\n3,0.9\n4+,1\n",
    "sexes": "sex,inception,recovery\nM,1,1\nF,1.5,0.95\n",
    "smoking": "smoker,loading\nN,1\nS,1.3\n",
    "classes": "class,loading\n1,1\n2,1.25\n3,1.6\n4,2.1\n",
    "deferred": "deferred_weeks,loading\n1,1.6\n4,1.25\n13,1\n26,0.8\n52,0.7\n",
}
LEVEL_LAPSES = """
[[transitions]]
from = "healthy"
to = "lapsed"
formula = "0.06"
"""
BY_POLICY_YEAR = """
[[transitions]]
from = "healthy"
to = "lapsed"
table = "tables/lapses.csv"
column = "lapse"

[tables.selection]
table = "tables/selection.csv"
column = "selection"
"""
BY_FACTOR = """
[factors]
sex = ["M", "F"]
smoker = ["N", "S"]
class = [1, 2, 3, 4]
deferred_weeks = [1, 4, 13, 26, 52]

[tables.sex_loading]
table = "tables/sexes.csv"
column = "inception"
by = ["sex"]

[tables.sex_recovery]
table = "tables/sexes.csv"
column = "recovery"
by = ["sex"]

[tables.smoker_loading]
table = "tables/smoking.csv"
column = "loading"
by = ["smoker"]

[tables.class_loading]
table = "tables/classes.csv"
column = "loading"
by = ["class"]

[tables.deferred_loading]
table = "tables/deferred.csv"
column = "loading"
by = ["deferred_weeks"]
"""
LOADINGS = "sex_loading * smoker_loading * class_loading * deferred_loading"
PRODUCT = """\
entry_state = "healthy"
end_age = 65
benefit = 1000
benefit_states = ["sick"]
premium_states = ["healthy"]
deferred_weeks = 13
payments = "{payments}"
"""
STUDY = """\
kind = "premium"
basis = "{basis}"
product = "{product}"
interest = 0.04
entry_ages = {{ from = 18, to = 59 }}
"""
GRID = """\
reserves = false

[grid]
sex = ["M", "F"]
smoker = ["N", "S"]
class = [1, 2, 3, 4]
deferred_weeks = [1, 4, 13, 26, 52]
end_age = [60, 65, 68, 70]
benefit_years = [2, 5, inf]
escalation = [0, 0.03]
"""


def edited(text, old, new):
    assert text.count(old) == 1, f"the example's basis no longer has {old}"
    return text.replace(old, new)


def write(root):
    """Write the workspace into the folder `root`."""
    lapsing = edited(
        CMIR12, '"sick", "dead"]', '"sick", "lapsed", "dead"]\nunused = ["p", "run_in"]'
    )
    select = edited(lapsing, INCEPTION, f"selection * {INCEPTION}") + BY_POLICY_YEAR
    loaded = edited(select, INCEPTION, f"{LOADINGS} * {INCEPTION}")
    files = {
        "bases/level.toml": lapsing + LEVEL_LAPSES,
        "bases/select.toml": select,
        "bases/office.toml": edited(loaded, RECOVERY, f"sex_recovery * {RECOVERY}") + BY_FACTOR,
        "products/continuous.toml": PRODUCT.format(payments="continuous"),
        "products/monthly.toml": PRODUCT.format(payments="monthly"),
        "studies/yardstick.toml": STUDY.format(basis="level", product="continuous"),
        "studies/monthly.toml": STUDY.format(basis="select", product="monthly"),
        "studies/book.toml": STUDY.format(basis="office", product="monthly") + GRID,
    }
    files |= {f"tables/{name}.csv": text for name, text in TABLES.items()}
    for name, text in files.items():
        path = Path(root, name)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
