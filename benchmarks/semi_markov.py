"""Prices 40 entry ages on a semi-Markov basis, beside jact. The target is 100 times its speed.

The basis is CMIR 12's for 13 weeks, with death from sick at a constant 0.05. Both sides are warm.
Sojourn's time is all of `sojourn.calculate`: reading the files, solving twice for an error
estimate, the reserves, and the checks.
"""

import os
import re
import resource
import statistics
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import sojourn
from sojourn.cli.commands.init import initialise

AGES = np.arange(25.0, 65.0)
INDEPENDENT_AT_30 = 0.107017  # the benefit annuity, from a separate solver that is good to 1e-5
PRODUCT = """
entry_state = "healthy"
end_age = 65
benefit = 1
benefit_states = ["sick"]
premium_states = ["healthy"]
deferred_weeks = 13
"""
STUDY = """
kind = "premium"
basis = "benchmark"
product = "benchmark"
interest = 0.06
entry_ages = { from = 25, to = 64 }
"""


def make_workspace(root):
    initialise(root)
    basis = (root / "bases/cmir12-13w.toml").read_text()
    simplified = basis[: basis.rindex("formula =")] + 'formula = "0.05"\n'
    simplified = re.sub(r"^(hump|run_in|p) = .*\n", "", simplified, flags=re.MULTILINE)  # unused
    (root / "bases/benchmark.toml").write_text(simplified)
    (root / "products/benchmark.toml").write_text(PRODUCT)
    (root / "studies/benchmark.toml").write_text(STUDY)
    (root / "studies/tight.toml").write_text(STUDY + "tolerance = 1e-9\n")


def jact_solver():
    os.environ["JAX_PLATFORMS"] = "cpu"
    import jax

    jax.config.update("jax_enable_x64", True)
    import jact
    import jax.numpy as jnp
    from jact import cashflows as cf

    def inception(t, d, age, **_):
        x = age[:, None] + t
        return jnp.exp(-2.722 + x * (0.1290 + x * (-4.240e-3 + x * 3.888e-5)))

    def mortality(t, d, age, **_):
        y = (age[:, None] + t - 70) / 50
        return -0.004652 - 0.004525 * y + jnp.exp(-3.986 + 3.185 * y)

    def recovery(t, d, age, **_):
        onset = age[:, None] + t - jnp.minimum(d, 5)
        z = jnp.minimum(d, 1) + 0.362456 * jnp.clip(d - 1, 0, 4)
        slope = -2.687089 * (1 + 1.419428 * jnp.maximum(4 - 52.18 * z, 0)) * jnp.sqrt(z)
        return jnp.maximum(0, 51.057202 + slope * (onset - 50)) * jnp.exp(-4.914441 * jnp.sqrt(z))

    def paid(when):
        return lambda t, d, age, **_: (age[:, None] + t < 65) * when(d) * 1.06**-t

    rates = {
        ("healthy", "sick"): inception,
        ("healthy", "dead"): mortality,
        ("sick", "healthy"): recovery,
        ("sick", "dead"): lambda t, d, **_: 0.05,
    }
    space = jact.StateSpace(states=["healthy", "sick", "dead"], transitions=list(rates))
    model = space.build(transitions=rates)
    waiting = {"healthy": paid(lambda d: 1.0), "sick": paid(lambda d: d < 13 / 52.18)}
    claiming = {"sick": paid(lambda d: d >= 13 / 52.18)}
    flows = space.cashflows({"benefit": cf.StateRate(claiming), "premium": cf.StateRate(waiting)})
    views = {name: cf.Raw(name, terminal=True) for name in ("benefit", "premium")}

    def solve():
        found = model.solve(
            initial="healthy",
            horizon=int(65 - AGES[0]),
            steps_per_unit=156,
            probability=None,
            cashflows=flows,
            cashflow_views=views,
            probability_duration_limit=5,
            age=jnp.asarray(AGES),
        ).cashflows
        return np.asarray(found["benefit"]), np.asarray(found["premium"])

    return solve


def sojourn_solver(root, study):
    def solve():
        premiums = sojourn.calculate(root, study)["premiums"]
        return premiums["benefit_value"].to_numpy(), premiums["premium_annuity"].to_numpy()

    return solve


def measure(name, solve, rounds, tight):
    benefit, annuity = solve()
    seconds = []
    for _ in range(rounds):
        start = time.perf_counter()
        solve()
        seconds.append(time.perf_counter() - start)
    errors = np.abs(benefit / annuity / (tight[0] / tight[1]) - 1)
    print(
        f"{name:8}{statistics.median(seconds) * 1000:10.1f} ms   benefit annuity at 30: "
        f"{benefit[5]:.6f} (independent {INDEPENDENT_AT_30})   premium error against a tolerance "
        f"of 1e-9: {errors[5]:.1e} at 30, {errors.max():.1e} at worst"
    )
    return statistics.median(seconds)


def main():
    with tempfile.TemporaryDirectory() as temporary:
        root = Path(temporary)
        make_workspace(root)
        tight = sojourn_solver(root, "tight")()
        ours = measure("Sojourn", sojourn_solver(root, "benchmark"), 200, tight)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(f"Sojourn's peak memory: {peak / (2**20 if sys.platform == 'darwin' else 2**10):.0f} MB")
    theirs = measure("jact", jact_solver(), 3, tight)
    print(f"Sojourn is {theirs / ours:,.0f} times as fast. The target is 100, and the goal 1,000.")


if __name__ == "__main__":
    main()
