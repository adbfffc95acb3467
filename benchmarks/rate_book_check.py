"""Checks a random sample of the rate book's premiums against an independent solver.

The solver is tests/oracles/instalments.py. It shares no code with Sojourn, and its rates are typed
out here, not read from the book's files. It is run with two steps, and extrapolated. Its own error
is taken as the whole of that correction, which overstates it.

Sojourn prices the whole book, as a user would. With --sample-only it prices just the cases drawn.
With --one-year the cells are not drawn: they are each life and deferred period, for one year.
"""

import argparse
import sys
import tempfile
from itertools import product
from math import ceil, inf
from pathlib import Path

import numpy as np
import rate_book_files

import sojourn

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from oracles.instalments import MonthlyCover, Rates

WEEKS = 52.18
SOLVER_ERROR = 2e-5  # the most that is allowed of the independent solver
TOLERANCE = 1e-4  # Sojourn's default
STEPS = 50  # at least so many in a month, times the term in years

SELECTION = (0.6, 0.75, 0.9, 1.0)
LAPSES = (0.13, 0.11, 0.09, 0.08, 0.07, 0.06)
SEX = {"M": 1.0, "F": 1.5}
SEX_RECOVERY = {"M": 1.0, "F": 0.95}
SMOKER = {"N": 1.0, "S": 1.3}
CLASS = {1: 1.0, 2: 1.25, 3: 1.6, 4: 2.1}
DEFERRED = {1: 1.6, 4: 1.25, 13: 1.0, 26: 0.8, 52: 0.7}
CHOICES = {
    "deferred_weeks": list(DEFERRED),
    "sex": list(SEX),
    "smoker": list(SMOKER),
    "class": list(CLASS),
    "end_age": [60, 65, 68, 70],
    "benefit_years": [2, 5, inf],
    "escalation": [0, 0.03],
    "entry_age": range(18, 60),
}
# The shortest and the longest cover, and the next oldest entrant, at the extreme deferred periods.
CORNERS = [
    {"deferred_weeks": weeks, "entry_age": entry, "end_age": end}
    for weeks, (entry, end) in product((1, 52), ((59, 60), (58, 60), (59, 70), (18, 70)))
]


def rates_of(cell):
    loading = SEX[cell["sex"]] * SMOKER[cell["smoker"]] * CLASS[cell["class"]]
    loading *= DEFERRED[cell["deferred_weeks"]]

    def inception(x, policy_year):
        standard = np.exp(-2.722 + 0.1290 * x - 4.240e-3 * x**2 + 3.888e-5 * x**3)
        return loading * SELECTION[min(policy_year, 4) - 1] * standard

    def exits(x, policy_year):
        t = (x - 70) / 50
        return LAPSES[min(policy_year, 6) - 1] - 0.004652 - 0.004525 * t + np.exp(3.185 * t - 3.986)

    def recovery(onset, duration):
        y = onset + np.maximum(duration - 5, 0)
        z = np.minimum(duration, 1) + 0.362456 * np.clip(duration - 1, 0, 4)
        slope = -2.687089 * (1 + 1.419428 * np.maximum(4 - WEEKS * z, 0)) * np.sqrt(z)
        level = np.maximum(51.057202 + slope * (y - 50), 0)
        return SEX_RECOVERY[cell["sex"]] * level * np.exp(-4.914441 * np.sqrt(z))

    def death_in_sickness(onset, duration):
        y, shifted = onset + np.maximum(duration - 5, 0), np.minimum(duration, 5) + 0.357384
        power = shifted**1.613917
        hump = np.exp(-0.874735 / power) / (power * shifted)
        by_age = 0.237884 - 0.00481923 * y + 0.0000958683 * y**2
        return by_age * hump + 0.007221 * np.exp(0.024353 * (onset + duration))

    return Rates(inception, exits, recovery, death_in_sickness, (4 / WEEKS, 1, 5))


def independent(cell):
    """The net premium, and its own relative error."""
    term, deferred = cell["end_age"] - cell["entry_age"], cell["deferred_weeks"] / WEEKS
    cover = MonthlyCover(cell["entry_age"], term, deferred, cell["benefit_years"])
    steps = ceil(STEPS / term)
    coarse, fine = (
        cover.annuities(rates_of(cell), count, cell["escalation"], interest=0.04)
        for count in (steps, 2 * steps)
    )
    coarse, fine = (1000 * each.benefit / each.premium for each in (coarse, fine))
    correction = (fine - coarse) / 3
    return fine + correction, abs(correction / fine)


def sample(size, generator):
    def drawn():
        return {key: values[generator.integers(len(values))] for key, values in CHOICES.items()}

    return [drawn() | corner for corner in CORNERS] + [drawn() for _ in range(size)]


def one_year_cells():
    """Where error estimates are weakest. No limit or escalation can act within the year."""
    terms = {"end_age": [60], "benefit_years": [inf], "escalation": [0], "entry_age": [59]}
    choices = CHOICES | terms
    return [dict(zip(choices, values, strict=True)) for values in product(*choices.values())]


def keep_only(cells, study):
    """Rewrite the book's study with only the cases of these cells."""
    cases = {
        ", ".join(f"{key} = {cell[key]!r}" for key in CHOICES if key != "entry_age")
        for cell in cells
    }
    settings = study.read_text().partition("[grid]")[0]
    study.write_text(settings + f"cases = [{', '.join(f'{{ {c} }}' for c in sorted(cases))}]\n")


def row_of(cell, premiums):
    wanted = {f"{key}={cell[key]}" for key in CHOICES if key != "entry_age"}
    of_age = premiums.filter(entry_age=cell["entry_age"]).iter_rows(named=True)
    (row,) = (row for row in of_age if wanted <= set(row["variant"].split(", ")))
    return row


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=32, help="cells, besides the 8 corners")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--sample-only", action="store_true")
    parser.add_argument("--one-year", action="store_true")
    options = parser.parse_args()
    generator = np.random.default_rng(options.seed)
    cells = one_year_cells() if options.one_year else sample(options.size, generator)
    with tempfile.TemporaryDirectory() as root:
        rate_book_files.write(root)
        if options.sample_only:
            keep_only(cells, Path(root, "studies/book.toml"))
        premiums = sojourn.calculate(root, "book")["premiums"]
    print(*CHOICES, "| Sojourn independent | error, its estimate, the solver's own")
    errors = []
    for cell in cells:
        row, (premium, own_error) = row_of(cell, premiums), independent(cell)
        errors.append((abs(row["net_premium"] / premium - 1), row["error_estimate"], own_error))
        keys = " ".join(f"{value:>4}" for value in cell.values())
        sizes = " ".join(f"{size:.1e}" for size in errors[-1])
        print(f"{keys} | {row['net_premium']:11.6f} {premium:11.6f} | {sizes}")
    error, estimate, own_error = np.array(errors).T
    beyond_doubt = np.maximum(error - own_error, 0)
    print(f"{len(cells)} of {len(premiums):,} premiums.")
    print(f"The independent solver's own error: at most {own_error.max():.1e}.")
    print(f"Worst error: {error.max():.1e}. The tolerance is {TOLERANCE:.0e}.")
    print(
        f"Worst ratio of error to error_estimate: {(error / estimate).max():.2f}; or "
        f"{(beyond_doubt / estimate).max():.2f}, less the solver's own error."
    )
    print(f"Errors beyond their estimates: {(beyond_doubt > estimate).sum()}.")
    if own_error.max() > SOLVER_ERROR or error.max() > TOLERANCE or any(beyond_doubt > estimate):
        sys.exit("The check failed.")


if __name__ == "__main__":
    main()
