"""Narrow peaks, unbounded rates, and lives that stand exactly on a boundary."""

import math

import pytest
from scipy.integrate import quad
from scipy.special import erf

RATES = {"healthy->sick": 0.1, "sick->healthy": 2, "healthy->dead": 0.01, "sick->dead": 0.05}


def peak(height, width):
    def hazard(t):
        return 0.05 * t + height * width * math.sqrt(math.pi) / 2 * (erf((t - 1) / width) + 1)

    return f"0.05 + {height} * exp(-((CLOCK - 1) / {width})^2)", hazard


@pytest.mark.parametrize("clock", ["time", "(time + 0 * duration)", "duration"])
@pytest.mark.parametrize(
    ("formula", "hazard"),
    [
        peak(5, 0.02),
        peak(1, 0.2),
        ("0.1 / sqrt(CLOCK)", lambda t: 0.2 * math.sqrt(t)),
        (
            "3 / (1 + exp(50 * min(CLOCK - 1, 3)))",
            lambda t: 3 - 0.06 * math.log1p(math.exp(50 * (1 - t))),
        ),
    ],
)
def test_each_solver_resolves_sharp_features(folder, clock, formula, hazard):
    folder.basis({"healthy->sick": formula.replace("CLOCK", clock)})
    row = folder.product().study().premium()
    points = [0.5, 0.9, 1, 1.1, 2]
    annuity, _ = quad(lambda t: math.exp(-hazard(t)) * 1.05**-t, 0, 35, points=points, limit=200)
    assert row["premium_annuity"] == pytest.approx(annuity, rel=row["error_estimate"] + 1e-8)


@pytest.mark.parametrize(
    ("formula", "same", "keys"),
    [
        ("where(onset_age < 30, 2, 0.2)", "0.2", {"entry_ages": 32.3, "entry_duration": 2.3}),
        ("where(time - duration < 1, 1, 3)", "where(onset_age < 31, 1, 3)", {}),
        ("where(age - time < 30.1, 1, 3)", "3", {"entry_ages": 30.1}),
    ],
)
def test_a_life_exactly_on_a_boundary_takes_the_later_side(folder, formula, same, keys):
    folder.basis(RATES).product(entry_state="sick", deferred_weeks=4)
    found = folder.study(grid={"sick->healthy": [formula, same]}, **keys).calculate("premiums")
    assert found["net_premium"][0] == pytest.approx(found["net_premium"][1], rel=1e-5)
