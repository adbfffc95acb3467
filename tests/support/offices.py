"""An office's records by rating factor, from a plain simulator that shares no code with Sojourn."""

import csv
import math
import random
from datetime import date, timedelta

from support import PROJECT
from support.experience import DAYS_A_YEAR, as_csv, study

FIRST_DAY, LAST_DAY = date(2022, 1, 1), date(2026, 12, 31)
PERIOD = {"from": FIRST_DAY, "to": LAST_DAY}
CAUSES = {"musculoskeletal": 30, "mental": 30, "cancer": 15, "other": 25}
POLICY = (
    "policy_id birth_date start_date end_date end_reason sex smoker class deferred_weeks benefit"
)
CLAIM = "policy_id onset_date end_date end_reason cause"


def years_since(start, day):
    """Whole at each anniversary, and taken at the middle of the day."""

    def anniversary(year):
        return date(year, start.month, 1) + timedelta(start.day - 1)

    year = day.year - (anniversary(day.year) > day)
    last, following = anniversary(year), anniversary(year + 1)
    return year - start.year + ((day - last).days + 0.5) / (following - last).days


def clocks(life, day):
    """Age, policy time and calendar time, at the middle of a day."""
    age = ((day - life["birth_date"]).days + 0.5) / DAYS_A_YEAR
    month = day.replace(day=1)
    length = ((month + timedelta(32)).replace(day=1) - month).days
    year = day.year + (day.month - 1 + (day.day - 0.5) / length) / 12
    return age, years_since(life["start_date"], day), year


def simulate(lives, seed, healthy, sick, bounds, deferred=(4, 13, 26)):
    """Policies and claims as they stand at the end of the period, by thinning.

    `healthy(life, age, time, year)` gives the rates of "sick", "lapsed" and "died", and
    `sick(life, onset_age, duration)` those of "recovered" and "died". `bounds` exceed their totals.
    """
    draw, policies, claims = random.Random(seed), [], []

    def happens(rates, bound):
        assert sum(rates.values()) < bound
        return draw.choices([*rates, None], [*rates.values(), bound - sum(rates.values())])[0]

    while len(policies) < lives:
        start = date(2016, 1, 1) + timedelta(draw.randrange(3650))
        life = {
            "policy_id": str(len(policies) + 1),
            "birth_date": start - timedelta(draw.randrange(25 * 365, 53 * 365)),
            "start_date": start,
            "end_date": None,
            "end_reason": None,
            "sex": draw.choice("MF"),
            "smoker": draw.choices(["no", "yes"], [3, 1])[0],
            "class": draw.choices([1, 2, 3, 4], [4, 3, 2, 1])[0],
            "deferred_weeks": draw.choice(deferred),
            "benefit": 100 * round(draw.lognormvariate(5.1, 0.5)),
        }
        now, own = 0.0, []  # in days from the start
        while not life["end_date"]:
            now += draw.expovariate(bounds[0]) * DAYS_A_YEAR
            if (day := start + timedelta(int(now))) > LAST_DAY:
                break
            outcome = happens(healthy(life, *clocks(life, day)), bounds[0])
            if outcome == "sick":
                onset, age, duration, outcome = day, clocks(life, day)[0], 0.0, None
                while not outcome and day <= LAST_DAY:
                    duration += draw.expovariate(bounds[1])
                    day = onset + timedelta(int(duration * DAYS_A_YEAR))
                    outcome = happens(sick(life, age, duration), bounds[1])
                now = (day - start).days + 1.0
                if onset + timedelta(7 * life["deferred_weeks"]) <= min(day, LAST_DAY):
                    end = (day, outcome) if day <= LAST_DAY else (None, None)
                    cause = draw.choices(list(CAUSES), list(CAUSES.values()))[0]
                    own.append(
                        dict(
                            zip(CLAIM.split(), (life["policy_id"], onset, *end, cause), strict=True)
                        )
                    )
            if outcome in ("lapsed", "died") and day <= LAST_DAY:
                life |= {"end_date": day, "end_reason": outcome}
        if (life["end_date"] or LAST_DAY) >= FIRST_DAY:
            policies.append(life)
            claims += [claim for claim in own if (claim["end_date"] or LAST_DAY) >= FIRST_DAY]
    return policies, claims


def as_text(rows):
    return as_csv(",".join(rows[0]), [row.values() for row in rows])


def retail_records():
    """The example's: `synthetic-retail`, with more sickness in classes 3 and 4 and for smokers."""

    def table(name):
        return list(
            csv.reader((PROJECT / f"data/tables/synthetic-{name}.csv").read_text().splitlines())
        )[1:]

    standard = {(int(age), sex): float(rate) for age, sex, rate in table("inception")}
    classes, smoking, periods, selection, lapses = (
        {label.rstrip("+"): float(value) for label, value in table(name)}
        for name in ("classes", "smoking", "deferred", "selection", "lapses")
    )

    def healthy(life, age, time, year):
        rate = standard[int(age), life["sex"]] * classes[str(life["class"])]
        rate *= smoking[life["smoker"]] * periods[str(life["deferred_weeks"])]
        rate *= selection[str(min(int(time) + 1, 4))] * 1.005 ** (year - 2027)
        rate *= {3: 1.2, 4: 1.4}.get(life["class"], 1) * (1.25 if life["smoker"] == "yes" else 1)
        lapse = lapses[str(min(int(time) + 1, 6))]
        return {"sick": rate, "lapsed": lapse, "died": 0.0002 + 0.00001 * 1.1**age}

    def sick(_, age, duration):
        recovery = 0.1 + 16 / (1 + 4 * duration) ** 2 + 8 * math.exp(-6 * duration)
        death = 0.0152 + 0.00001 * 1.1 ** (age + duration) + 0.04 * math.exp(-duration)
        return {"recovered": recovery * 0.985 ** (age - 40), "died": death}

    return simulate(2300, 1, healthy, sick, (3.0, 32.0))


FACTORS = {"sex": ["M", "F"], "class": [1, 2, 3, 4], "deferred_weeks": [4, 13, 26]}


def level_office(lives, seed, loading=lambda life, time: 1.0):
    """Sickness at 0.3 a year times `loading`, recovery at 4, lapses at 0.1 and deaths at 0.02."""

    def healthy(life, _, time, __):
        return {"sick": 0.3 * loading(life, time), "lapsed": 0.1, "died": 0.02}

    return simulate(lives, seed, healthy, lambda *_: {"recovered": 4, "died": 0.3}, (1.5, 4.31))


def on_records(folder, office, name="g", kind="actual_expected", **keys):
    """A study of the office's inceptions on the basis "b", unless the keys say otherwise."""
    for file, rows in zip(("p.csv", "c.csv"), office, strict=True):
        folder.write(file, as_text(rows))
    files = {
        key: {"table": file, "ignore": "others", "confirm": ["quiet ends"]}
        for key, file in (("policies", "p.csv"), ("claims", "c.csv"))
    }
    usual = {"basis": "b", "transitions": "healthy->sick", "event": "inception", "period": PERIOD}
    return study(folder, name, kind, **usual | files | keys)
