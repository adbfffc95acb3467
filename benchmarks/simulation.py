"""Simulates 10,000 policies by 500 scenarios from age 30, beside two yardsticks.

The targets: 5 times the speed of one thread of compiled thinning; at most 2.5 times what one core
of NumPy takes only to draw an exponential and a uniform for each spell; and under 1 GB, at ten
times the size too. Sojourn's time is all of `sojourn.calculate`, warm, on every core.

With the argument `options`, it gives the processor time that reviews and parameter risk add.
"""

import resource
import sys
import tempfile
import time
from pathlib import Path

import numba
import numpy as np

import sojourn
from sojourn.cli.commands.init import initialise

LIVES = 10_000 * 500
STUDY = """
kind = "simulation"
basis = "{basis}"
product = "haberman"
interest = 0.107
entry_ages = [30]
policies = {policies}
scenarios = 500
seed = 1
"""


@numba.njit
def exits(sick, age):
    """The intensities of changing state and of dying: Haberman, Butt and Rickayzen's 3 to 6."""
    if sick:
        onset = age - 0.326
        death = (0.238 - 4.819e-3 * onset + 9.587e-5 * onset**2) * 0.537
        return 3.086 - 0.0927 * (age - 50.326), death + 7.221e-3 * np.exp(2.435e-2 * age)
    y = (age - 70) / 50
    inception = np.exp(-2.722 + age * (0.1290 + age * (-4.240e-3 + age * 3.888e-5)))
    return inception, -0.004652 - 0.004525 * y + np.exp(-3.986 + 3.185 * y)


@numba.njit
def thinning(lives, random):
    """The number of spells, and the years of claim in each policy year."""
    bounds = np.zeros((2, 36))  # the highest total intensity from each year on
    for year in range(34, -1, -1):
        for sick in range(2):
            ends = sum(exits(sick, 30.0 + year)), sum(exits(sick, 31.0 + year))
            bounds[sick, year] = max(ends[0], ends[1], bounds[sick, year + 1])
    spells, claiming = 0, np.zeros(35)
    for _ in range(lives):
        age, sick, alive = 30.0, 0, True
        while alive and age < 65:
            spells, start, bound = spells + 1, age, bounds[sick, int(age) - 30]
            while True:
                age += random.standard_exponential() / bound
                if age >= 65:
                    break
                change, death = exits(sick, age)
                if random.random() * bound <= change + death:
                    alive = random.random() * (change + death) <= change
                    break
            start += 13 / 52.18
            while sick and start < min(age, 65):
                claiming[int(start) - 30] += min(age, int(start) + 1) - start
                start = int(start) + 1.0
            sick = 1 - sick
    return spells, claiming


def draws(count):
    random, buffer = np.random.default_rng(1), np.empty(100_000)
    for _ in range(count // len(buffer)):
        random.standard_exponential(out=buffer)
        random.random(out=buffer)


def best(work, rounds=3, clock=time.perf_counter):
    seconds = []
    for _ in range(rounds):
        start = clock()
        result = work()
        seconds.append(clock() - start)
    return min(seconds), result


def peak_megabytes():
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (2**20 if sys.platform == "darwin" else 2**10)


def main():
    with tempfile.TemporaryDirectory() as temporary:
        root = Path(temporary)
        initialise(root)

        def simulate(basis, policies, rounds):
            (root / "studies/b.toml").write_text(STUDY.format(basis=basis, policies=policies))
            return best(lambda: sojourn.calculate(root, "b"), rounds)[0]

        simulate("haberman", 10, 1)
        simulate("haberman", 10_000, 1)
        print(f"Peak memory: {peak_megabytes():.0f} MB")
        larger = simulate("haberman", 100_000, 1)
        print(f"Ten times the lives: {larger:.2f} s, peak memory {peak_megabytes():.0f} MB")
        semi = simulate("cmir12-13w", 10_000, 3)
        print(f"Semi-Markov: {semi:.2f} s, {LIVES / semi / 1e6:.1f} million lives a second")
        spells, _ = thinning(LIVES, np.random.default_rng(1))
        rounds = [  # interleaved, so that a busy spell slows them all alike
            (
                simulate("haberman", 10_000, 1),
                best(lambda: thinning(LIVES, np.random.default_rng(1)), 1)[0],
                best(lambda: draws(spells), 1)[0],
            )
            for _ in range(9)
        ]
    ours, thinned, drawn = np.min(rounds, axis=0)
    print(f"Sojourn:     {ours:.2f} s for {spells / 1e6:.0f} million spells")
    print(f"Thinning:    {thinned:.2f} s; Sojourn is {thinned / ours:.1f} times as fast")
    print(f"Draws alone: {drawn:.2f} s; Sojourn takes {ours / drawn:.1f} times as long")


def options():
    """The example's basis graduates incidence by age, and terminations by duration too."""
    reviews = "review_every = 5\nreview_credibility = 0.5\n"
    draws = 'parameter_risk = true\nnegative_draws = "zero"\n'
    keys = {"neither": "", "reviews": reviews, "draws": draws, "both": reviews + draws}
    with tempfile.TemporaryDirectory() as temporary:
        root = Path(temporary)
        initialise(root)
        (root / "bases/by-age.toml").write_text(
            (root / "bases/simulated-office.toml")
            .read_text()
            .replace('graduation = "simulated-termination"', 'formula = "0.5"')
        )
        for basis in ("by-age", "simulated-office"):
            for name, more in keys.items():
                study = STUDY.format(basis=basis, policies=10_000) + more
                (root / "studies/b.toml").write_text(study)
                seconds, _ = best(lambda: sojourn.calculate(root, "b"), clock=time.process_time)
                print(f"{basis}, {name}: {seconds:.2f} s")
    print(f"Peak memory: {peak_megabytes():.0f} MB")


if __name__ == "__main__":
    options() if sys.argv[1:] == ["options"] else main()
