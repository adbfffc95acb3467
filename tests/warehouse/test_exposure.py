import math
from collections import Counter
from datetime import date, timedelta

import pytest

from sojourn import InputError
from sojourn.tasks.ingest import ingest
from support import PROJECT
from support.experience import (
    DAYS_A_YEAR,
    FIRST_DAY,
    LAST_DAY,
    PERIOD,
    estimates,
    records,
    simulate,
    study,
)

TRUTH = {"a": -1.7, "b": 0.02, "c": 2.4, "d": -0.015}
DEATH, DEFERRED = 0.08, 28
RECOVERY = "exp(c + d * onset_age) / (2 * sqrt(duration))"
LEVEL = {"formula": "a", "start": {"a": 1}, "deferred_weeks": 4}
RECOVERIES = {"event": "termination", "counted": "Recovered", "censored": "died"}
EXTRACT = PROJECT.parent / "shared/samples/claims-extract.csv"


def histories(lives):
    a, b, c, d = TRUTH.values()
    return simulate(lives, 1, DEFERRED, (a, b), (c, d), DEATH, lapse=0.1)


def days(first, last):
    return (first + timedelta(n) for n in range((last - first).days + 1))


def cells(folder, *labels):
    rows = (
        folder.calculate("graduation_residuals", "g").select(*labels, "exposure", "events").rows()
    )
    exposure = {row[:-2]: row[-2] * DAYS_A_YEAR for row in rows}
    return exposure, {row[:-2]: row[-1] for row in rows if row[-1]}


def test_exposure_in_claims_agrees_with_counting_days(folder):
    policies, claims = histories(400)
    exposure, events = Counter(), Counter()
    for number, onset, end, reason in claims:
        _, born, _, _, expiry = policies[number]
        first = max(onset + timedelta(DEFERRED), FIRST_DAY)
        for day in days(first, min(end or expiry, expiry, LAST_DAY)):
            week = max(each for each in (0, 8, 26) if 7 * each <= (day - onset).days)
            cell = (onset - born).days // DAYS_A_YEAR, round(week / 52.18, 9)
            exposure[cell] += 0.5 if day == end else 1
            events[cell] += day == end and reason == "recovered"
    records(folder, policies, claims, **LEVEL, **RECOVERIES, duration_weeks=[8, 26])
    found = [
        {(age, round(duration, 9)): value for (age, duration), value in each.items()}
        for each in cells(folder, "age_from", "duration_from")
    ]
    assert found == [pytest.approx(dict(exposure)), +events]


def test_exposure_between_claims_agrees_with_counting_days(folder):
    policies, claims = histories(120)
    exposure, events = Counter(), Counter()
    for number, born, start, end, expiry in policies:
        spells = [(onset, over or date.max) for own, onset, over, _ in claims if own == number]
        last = min(end or date.max, min(expiry, LAST_DAY) - timedelta(DEFERRED))
        for day in days(max(start, FIRST_DAY), last):
            for half in (0, 0.5):
                if any((a, 0.5) <= (day, half) < (b, 0.5) for a, b in spells):
                    continue
                young = (day - born).days + half
                age = young // DAYS_A_YEAR
                later = max(0, young + 0.5 - (age + 1) * DAYS_A_YEAR)
                exposure[age,] += 0.5 - later
                exposure[age + 1,] += later
                is_onset = not half and any(day == onset for onset, _ in spells)
                events[age + (later > 1e-9),] += is_onset
    records(folder, policies, claims, **LEVEL, event="inception")
    assert cells(folder, "age_from") == (pytest.approx(dict(+exposure)), +events)


@pytest.mark.slow
def test_known_parameters_are_recovered_from_simulated_histories(folder):
    """Recovery and death are graduated first, and sickness inception is derived through them."""
    policies, claims = histories(20_000)
    keys = {"deferred_weeks": 4, "formula": RECOVERY, "start": {"c": 0, "d": 0}}
    records(folder, policies, claims, "recovery", **keys, **RECOVERIES)
    keys = {"event": "termination", "counted": "died", "censored": "recovered"}
    records(folder, policies, claims, "death", **LEVEL, **keys)
    found = estimates(folder, "recovery") | {"death": estimates(folder, "death")["a"]}

    rates = {"sick->healthy": RECOVERY, "sick->dead": DEATH, "healthy->sick": "exp(a + b * age)"}
    folder.basis(rates, parameters=TRUTH)
    keys = {"event": "inception", "deferred_weeks": 4}
    fit = {"formula": "exp(a + b * age)", "start": {"a": 0, "b": 0}}
    records(folder, policies, claims, **keys, **fit, sickness={"basis": "b", "state": "sick"})
    found |= estimates(folder)
    for name, truth in (TRUTH | {"death": DEATH}).items():
        estimate, error = found[name]
        assert abs(estimate - truth) < 3.5 * error < 0.5 * abs(truth), name

    keys |= {"kind": "actual_expected", "basis": "b", "transitions": "healthy->sick"}
    total = records(folder, policies, claims, **keys).calculate("actual_expected", "g")
    assert total["ratio"].item() == pytest.approx(1, abs=3.5 / math.sqrt(total["events"].item()))


POLICY = (1, "1970-03-01", "2014-01-01", None, None)
CLAIM = (1, "2016-02-01", "2016-08-01", "recovered")


@pytest.mark.parametrize(
    ("policies", "claims", "message"),
    [
        ([POLICY], [(2, *CLAIM[1:])], 'row 2, column "policy_id": "2" is not among the policies'),
        ([POLICY], [(1, "2013-01-01", *CLAIM[2:])], "before the policy's start"),
        ([(*POLICY[:3], "2015-01-01", None)], [CLAIM], "after the end of the policy"),
        ([POLICY], [(*CLAIM[:2], "2016-01-01", "died")], "before its onset"),
        ([POLICY], [CLAIM, (1, "2016-07-01", None, None)], "before the claim in row 2 is over"),
        ([POLICY], [CLAIM, (*CLAIM[:3], "died")], "has died here, but recovered in row 2"),
        ([POLICY], [(*CLAIM[:3], "commuted")], "whether to count these reasons: commuted"),
        ([POLICY], [(*CLAIM[:3], None)], "for no reason"),
        ([POLICY], [(*CLAIM[:2], None, "recovered")], "has no end_date"),
        ([POLICY, (1, "1971-03-01", *POLICY[2:])], [CLAIM], "1971-03-01 here, but 1970-03-01"),
        ([(1, "2070-03-01", *POLICY[2:])], [CLAIM], "before the date of birth"),
    ],
)
def test_records_that_contradict_themselves_are_refused(folder, policies, claims, message):
    with pytest.raises(InputError, match=message):
        estimates(records(folder, policies, claims, **LEVEL, **RECOVERIES))


def test_a_filter_on_the_policies_leaves_out_their_claims_too(folder):
    other = (2, *POLICY[1:])
    claims = [
        CLAIM,
        CLAIM,
        (2, "2017-01-01", "9999-12-31", None),
        (1, "2018-01-01", "2018-01-28", "died"),
    ]
    records(folder, [POLICY, other], claims, **LEVEL, event="inception")
    folder.edit("studies/g.toml", '"p.csv"', '{ table = "p.csv", where = { policy_id = 1 } }')
    years = (1826 - DEFERRED - 182) / DAYS_A_YEAR
    assert estimates(folder)["a"][0] == pytest.approx(1 / years)
    warnings = "\n".join(ingest(folder.root).inputs.warnings)
    assert "4 rows count as 3" in warnings
    assert "1 sickness(es), such as this, ended within the deferred period" in warnings


@pytest.mark.skipif(not EXTRACT.exists(), reason="the shared samples are absent")
def test_the_rows_of_one_claim_in_a_real_extract_count_once(folder):
    columns = {"birth_date": "BIRTH_DT", "onset_date": "INCURRED_DT", "end_date": "TERMINATION_DT"}
    claims = {"table": "c.csv", "columns": columns | {"deferred_days": "ELIMINATION_PERIOD"}}
    period = {"from": "2021-01-01", "to": "2021-01-31"}
    keys = {"basis": "b", "transitions": "sick->healthy", "event": "termination"}
    folder.write("c.csv", EXTRACT.read_bytes()).basis({"sick->healthy": 1})
    study(folder, kind="actual_expected", claims=claims, period=PERIOD | period, **keys)
    assert folder.calculate("actual_expected", "g")["exposure"].item() == pytest.approx(
        10 * 31 / DAYS_A_YEAR
    )
    warnings = "\n".join(ingest(folder.root).inputs.warnings)
    assert "15 rows count as 10" in warnings
    assert "only expiries" in warnings
