"""An independent valuation of a Markov policy: forward, by a Runge-Kutta solver."""

import math
from itertools import pairwise

import numpy as np
from scipy.integrate import solve_ivp


def generator(states, rates, age):
    matrix = np.zeros((len(states), len(states)))
    for name, rate in rates.items():
        source, target = map(states.index, name.split("->"))
        matrix[source, target] = rate(age)
    return matrix - np.diag(matrix.sum(axis=1))


def integrate(slope, start, end, value):
    found = solve_ivp(slope, (start, end), value, method="DOP853", rtol=1e-12, atol=1e-14)
    return found.y[:, -1]


def transition_matrix(states, rates, start, end):
    size = len(states)

    def slope(age, flat):
        return (flat.reshape(size, size) @ generator(states, rates, age)).ravel()

    return integrate(slope, start, end, np.eye(size).ravel()).reshape(size, size)


def present_values(rates, entry, end, discount, frequency, growth, state="healthy"):
    """Values of 1 a year while healthy and while sick, and of 1 on each sickness and each death."""
    states = ["healthy", "sick", "dead"]
    term = end - entry
    dates = [] if frequency is None else [k / frequency for k in range(math.ceil(term * frequency))]
    grid = sorted({round(t, 11) for t in [*dates, *range(math.ceil(term)), term]})
    periods = dict(pairwise([*(round(t, 11) for t in dates), round(term, 11)]))
    ends = {finish: start for start, finish in periods.items()}
    now = np.array([each == state for each in states] + [0] * 4, dtype=float)

    def size(time):
        return (1 + growth) ** math.floor(time + 1e-9)

    for start, finish in pairwise(grid):
        if start in periods:
            now[3] += now[0] * (periods[start] - start) * size(start) * discount(start)

        def slope(time, y, start=start):
            q = generator(states, rates, entry + time)
            flowing = y[:2] * (frequency is None)
            paid = [*flowing, y[0] * q[0, 1], y[:2] @ q[:2, 2]]
            return [*(y[:3] @ q), *(size(start) * discount(time) * np.array(paid))]

        now = integrate(slope, start, finish, now)
        if finish in ends:
            now[4] += now[1] * (finish - ends[finish]) * size(ends[finish]) * discount(finish)
    return dict(zip(["healthy", "sick", "sicknesses", "deaths"], now[3:], strict=True))
