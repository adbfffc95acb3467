"""Haberman, Butt and Rickayzen's simulation by thinning, written plainly, as a reference."""

import math

import numpy as np


def exits(state, age):
    """The intensities of changing state and of dying: their equations 3 to 6."""
    if state == "healthy":
        y = (age - 70) / 50
        inception = math.exp(-2.722 + 0.1290 * age - 4.240e-3 * age**2 + 3.888e-5 * age**3)
        return inception, -4.652e-3 - 4.525e-3 * y + math.exp(-3.986 + 3.185 * y)
    onset = age - 0.326
    death = (0.238 - 4.819e-3 * onset + 9.587e-5 * onset**2) * 0.537
    return 3.086 - 0.0927 * (age - 50.326), death + 7.221e-3 * math.exp(2.435e-2 * age)


def stays(random, entry_age, bounds):
    age, state = entry_age, "healthy"
    while state != "dead" and age < 65:
        start = age
        while (age := age + random.expovariate(bounds[state])) < 65:
            change, death = exits(state, age)
            if random.random() <= (change + death) / bounds[state]:
                break
        yield state, start - entry_age, min(age, 65) - entry_age
        if age < 65:
            other = "sick" if state == "healthy" else "healthy"
            state = other if random.random() <= change / (change + death) else "dead"


def terminal_assets(random, entry_age, premium, lives):
    """For each of `lives` policies of their Table 1, by equations 8 and 9."""
    ages = np.linspace(entry_age, 65, 100)
    bounds = {state: max(sum(exits(state, age)) for age in ages) for state in ("healthy", "sick")}
    found = []
    for _ in range(lives):
        history, assets = list(stays(random, entry_age, bounds)), -200.0
        for year in range(65 - entry_age):
            paying = claiming = claims = 0.0
            for state, start, end in history:
                turn = min(start + 13 / 52.18, end) if state == "sick" else end
                paying += max(min(turn, year + 1) - max(start, year), 0)
                claiming += max(min(end, year + 1) - max(turn, year), 0)
                claims += turn < end and year <= turn < year + 1
            expenses = 1.04**year * (25 * paying + 95 * claiming + 200 * claims)
            flow = 1.03**year * (premium * paying - 8000 * claiming) - expenses
            assets = assets * 1.107 + flow * math.sqrt(1.107)
        found.append(assets)
    return np.array(found)
