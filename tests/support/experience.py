"""Studies of experience, and a plain simulator of histories that shares no code with Sojourn."""

import math
import random
from datetime import date, timedelta

DAYS_A_YEAR = 365.26
FIRST_DAY, LAST_DAY = date(2015, 1, 1), date(2019, 12, 31)
PERIOD = {"from": str(FIRST_DAY), "to": str(LAST_DAY)}


def study(folder, name="g", kind="graduation", **keys):
    unused = dict.fromkeys(["basis", "product", "interest", "entry_ages"])
    return folder.study(name, **unused | {"kind": kind} | keys)


def as_csv(header, rows):
    lines = (",".join("" if cell is None else str(cell) for cell in row) for row in rows)
    return "\n".join([header, *lines]) + "\n"


def grouped(folder, rows, formula, start, header="age,exposure,events", **keys):
    folder.write("tables/e.csv", as_csv(header, rows))
    return study(
        folder, **{"experience": "tables/e.csv", "formula": formula, "start": start} | keys
    )


def estimates(folder, name="g"):
    rows = folder.calculate("graduations", name).select("parameter", "estimate", "standard_error")
    return {parameter: (estimate, error) for parameter, estimate, error in rows.rows()}


def simulate(lives, seed, deferred_days, inception, recovery, death, lapse):
    """Rows of policies and of claims, as an office would hold them at the end of the period.

    Inception is exp(a + b age), recovery is exp(c + d onset age) / (2 sqrt(duration)), and the sick
    die at a constant rate. Each waiting time inverts its own cumulative hazard.
    """
    (a, b), (c, d), draw = inception, recovery, random.Random(seed)
    policies, claims = [], []
    for number in range(lives):
        start = date(2012, 1, 1) + timedelta(draw.randrange(2500))
        born = start - timedelta(draw.randrange(25 * 365, 55 * 365))
        expiry = start + timedelta(draw.randrange(2 * 365, 9 * 365))
        last, ended = min(expiry, LAST_DAY), None

        def day(age, born=born):
            return born + timedelta(math.floor(min(age, 200) * DAYS_A_YEAR))

        age = (start - born).days / DAYS_A_YEAR
        while day(age) <= last and not ended:
            onset = math.log(math.exp(b * age) + b * draw.expovariate(1) / math.exp(a)) / b
            if (leaves := age + draw.expovariate(lapse)) < onset:
                ended = day(leaves)
                break
            recovers = (draw.expovariate(1) / math.exp(c + d * onset)) ** 2
            dies = draw.expovariate(death)
            age = onset + min(recovers, dies)
            end = day(onset) + timedelta(math.floor((age - onset) * DAYS_A_YEAR))
            ended = max(end, day(age)) if dies < recovers else None
            if day(onset) + timedelta(deferred_days) <= min(end, last):
                reason = "died" if ended else "recovered"
                outcome = (end, reason) if end <= last else (None, None)
                claims.append((number, day(onset), *outcome))
                age = max(age, ((end - born).days + 1) / DAYS_A_YEAR + 1e-9)
        policies.append((number, born, start, ended if ended and ended <= last else None, expiry))
    return policies, claims


def records(folder, policies, claims, name="g", **keys):
    folder.write("p.csv", as_csv("policy_id,birth_date,start_date,end_date,expiry_date", policies))
    folder.write("c.csv", as_csv("policy_id,onset_date,end_date,end_reason", claims))
    return study(folder, name, **{"policies": "p.csv", "claims": "c.csv", "period": PERIOD} | keys)
