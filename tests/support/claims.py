"""A basis of claim incidence on which a life claims once at most, and its closed forms."""

from math import exp, log

import polars as pl
from scipy.integrate import quad

INCIDENCE, LAPSE, END, DELTA, DEFERRED = 0.02, 0.1, 0.4, log(1.05), 26 / 52.18
BENEFIT, PREMIUM = 1000.0, 100.0


def claims_basis(folder, **product):
    rates = {"healthy->sick": INCIDENCE, "healthy->lapsed": LAPSE, "sick->dead": END}
    folder.basis(rates, claims={"state": "sick", "deferred_weeks": 26})
    return folder.product(deferred_weeks=26, **product)


def annuity(force, years):
    return (1 - exp(-force * max(years, 0.0))) / force


def sick_reserve(duration, term, end=END, premium=PREMIUM):
    wait = max(DEFERRED - duration, 0.0)
    claim = BENEFIT * exp(-DELTA * wait) * annuity(end + DELTA, term - wait)
    return claim - premium * annuity(DELTA, min(wait, term))


def active_reserve(term, incidence=INCIDENCE, end=END, premium=PREMIUM):
    def at(time):
        claims = incidence * sick_reserve(0.0, term - time, end, premium)
        return exp(-(incidence + LAPSE + DELTA) * time) * (claims - premium)

    return quad(at, 0, term, points=[max(term - DEFERRED, 0.0)])[0]


def lives(**columns):
    usual = {"age": 55.0, "entry_age": 45.0, "state": "healthy", "duration": None}
    usual |= {"benefit": BENEFIT, "premium": PREMIUM}
    return pl.DataFrame(usual | columns, strict=False).with_row_index("policy_id")


def write_stress(folder, name, scales, top=""):
    shocks = (f'[[shocks]]\nassumption = "{k}"\nscale = {v}\n' for k, v in scales.items())
    folder.write(f"stresses/{name}.toml", top + "".join(shocks))
