"""The premium rate for a target probability of ruin, and its allocation to classes of risk."""

from collections.abc import Iterator
from itertools import product
from math import ceil, inf
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from sojourn.engines.simulation import estimates
from sojourn.engines.simulation.ruin import (
    PATHS_A_BLOCK,
    Distribution,
    RiskClass,
    Surplus,
    critical_rates,
    loading_weights,
)
from sojourn.model import limits
from sojourn.model.errors import InputError
from sojourn.model.settings import Amounts, Name, Seed, Settings
from sojourn.model.study import Case
from sojourn.model.units import Array
from sojourn.model.views import Column, View
from sojourn.reading.records.samples import Columns
from sojourn.reading.workspace.references import ReferenceReader
from sojourn.tasks.batches import in_batches
from sojourn.tasks.kind import Kind, Rows

_CLAIMS_A_BATCH = 10_000_000
_RATES_AT_ONCE = 20_000_000  # bounds the memory of the paths' critical rates
_LARGEST_RATE = 1e300
_BELOW_COST = "The premium is below the expected claims, so the loading is negative."
_KEYS = {
    "exponential": [{"mean"}],
    "gamma": [{"mean", "shape"}, {"scale", "shape"}],
    "lognormal": [{"mean", "sd"}],
    "pareto": [{"mean", "shape"}, {"scale", "shape"}],
    "observed": [{"claims"}],
}

Positive = Annotated[float, Field(gt=0, le=1e15)]


class ClassEntry(Settings):
    name: Name | None = Field(None, description="Shown in the results.")
    rate: Positive = Field(description="Claims a year.")
    distribution: Distribution = Field(description="Of the size of a claim.")
    mean: Positive | None = Field(None, description="The mean size of a claim.")
    sd: Positive | None = Field(None, description="For the lognormal: the standard deviation.")
    shape: Positive | None = Field(None, description="For the gamma and the Pareto.")
    scale: Positive | None = Field(None, description="For those two, in place of the mean.")
    claims: dict[str, Any] | None = Field(None, description="A table of observed claim sizes.")

    @model_validator(mode="after")
    def _has_its_parameters(self) -> Self:
        allowed = _KEYS[self.distribution]
        if self.model_fields_set - {"name", "rate", "distribution"} not in allowed:
            choices = "; or ".join(" and ".join(sorted(keys)) for keys in allowed)
            raise ValueError(f"give this distribution exactly these keys: {choices}")
        if self.distribution == "pareto" and self.mean and (self.shape or 0) <= 1:
            raise ValueError("a Pareto with a shape of 1 or less has no mean. Give its scale")
        return self


class RuinSettings(Settings):
    classes: list[ClassEntry] = Field(min_length=1, description="Of compound Poisson claims.")
    initial_surplus: Amounts = Field(min_length=1, description="Each amount to start from.")
    horizons: Amounts = Field(min_length=1, description="In years.")
    ruin_probability: float = Field(gt=0, lt=1, description="The one that the premium must meet.")
    paths: int = Field(ge=1, le=10_000_000, description="How many to simulate.")
    seed: Seed = Field(description="The same seed gives the same random numbers.")
    gammas: Amounts = Field([1.0], description="Each is a ratio of α1 to α2.")
    allocated_rate: Positive | None = Field(None, description="Allocate this, not the estimate.")


_CELL = (
    Column("initial_surplus", "At the start.", key=True, minimum=0),
    Column("horizon", "In years.", key=True, minimum=0),
)
RUIN_PREMIUMS = View(
    "ruin_premiums",
    "The yearly premium at which ruin within the horizon has the target probability.",
    (
        *_CELL,
        Column("ruin_probability", "The target.", minimum=0, maximum=1),
        Column("paths", "The number simulated.", "BIGINT", minimum=1),
        Column("premium_rate", "Paid continuously, for all classes together.", minimum=0),
        Column("standard_error", "Of premium_rate.", minimum=0),
        Column(
            "expected_claims", "A year. Null if a mean does not exist.", minimum=0, nullable=True
        ),
    ),
    working=(
        "critical rate of a path = the largest (claims so far - {initial_surplus}) / time, up to "
        "{horizon} years\n"
        "premium rate = the rate that a share {ruin_probability} of {paths} paths exceed\n"
        "             = {premium_rate}, with standard error {standard_error:.2g}"
    ),
    summary=("initial_surplus", "horizon", "premium_rate", "standard_error"),
)
RUIN_ALLOCATIONS = View(
    "ruin_allocations",
    "That premium, shared among the classes.",
    (
        *_CELL,
        Column("rule", "sds (standard deviation-skewness) or proportional.", "VARCHAR", key=True),
        Column("gamma", "The ratio of α1 to α2.", key=True, minimum=0),
        Column("risk_class", "Its name, or its place in the list.", "VARCHAR", key=True),
        Column("total_rate", "The premium that is shared.", minimum=0),
        Column("expected_claims", "The class's own, a year.", minimum=0, nullable=True),
        Column("share", "Its share of the loading.", nullable=True),
        Column("premium_rate", "Its yearly premium.", nullable=True),
        Column("standard_error", "Of premium_rate.", minimum=0, nullable=True),
        Column("alpha1", "The weight on the standard deviation, in the sds rule.", nullable=True),
        Column("alpha2", "The weight on the cube root of the third cumulant.", nullable=True),
        Column(
            "note", "Why there is no allocation, or what to beware of.", "VARCHAR", nullable=True
        ),
    ),
    working=(
        "class premium = its expected claims + its share * ({total_rate} - all expected claims)\n"
        "              = {premium_rate}, from expected claims {expected_claims} and share {share}\n"
        "The rule is {rule}, with gamma {gamma}. Note: {note}"
    ),
)


class ObservedClaims(NamedTuple):
    table: Columns
    column: str  # that of the claim sizes


# Its references are the observed claims of each class that has them, by its place in `classes`.
Ruin = Case[RuinSettings, dict[int, ObservedClaims]]


def references(settings: RuinSettings, reader: ReferenceReader) -> dict[int, ObservedClaims]:
    observed = {}
    for index, entry in enumerate(settings.classes):
        if entry.claims is not None:
            column = str(entry.claims.get("column", "amount"))
            table = reader.columns(entry.claims, ("classes", index, "claims"), [], [column])
            sizes = table.values[column]  # in rising order
            if sizes[0] < 0 or not sizes.any():
                raise InputError(
                    f"{table.place(0, column)}: claim sizes must be 0 or more, and not all 0. "
                    "Mend them."
                )
            observed[index] = ObservedClaims(table, column)
    return observed


def _classes(case: Ruin) -> Iterator[RiskClass]:
    for index, each in enumerate(case.settings.classes):
        mean, shape = each.mean or 0.0, each.shape or 1.0
        if each.distribution == "observed":
            table, column = case.references[index]
            yield RiskClass(each.rate, "observed", 1.0, observed=table[column])
        elif each.distribution == "lognormal":
            yield RiskClass.lognormal(each.rate, mean, each.sd or 0.0)
        else:
            scale = mean * (shape - 1) if each.distribution == "pareto" else mean / shape
            yield RiskClass(each.rate, each.distribution, each.scale or scale, shape)


def _names(settings: RuinSettings) -> list[str]:
    return [each.name or str(number) for number, each in enumerate(settings.classes, start=1)]


def _claims_a_path(settings: RuinSettings) -> float:
    return sum(each.rate for each in settings.classes) * max(settings.horizons)


def check(case: Ruin) -> None:
    settings = case.settings
    tail = min(settings.ruin_probability, 1 - settings.ruin_probability)
    faults = {
        "paths": (
            settings.paths * tail < 5,
            f"too few would be ruined. Use {ceil(5 / tail)} or more",
        ),
        "horizons": (min(settings.horizons) <= 0, "a horizon must be after the start. Remove 0"),
        "classes": (len(set(_names(settings))) < len(settings.classes), "rename one of the twins"),
    }
    if messages := [
        f"{case.places[key]}: {text}." for key, (is_so, text) in faults.items() if is_so
    ]:
        raise InputError(*messages)
    claims = _claims_a_path(settings) * max(settings.paths, PATHS_A_BLOCK)
    limits.CLAIMS.check(claims, case.places["study"])
    cells = len(settings.initial_surplus) * len(settings.horizons)
    limits.CRITICAL_RATES.check(cells * max(settings.paths, PATHS_A_BLOCK), case.places["study"])


def _premium_rates(settings: RuinSettings, whole: Surplus) -> tuple[Array, Array]:
    """By initial surplus and horizon, and then their errors. Each piece meets the same paths."""
    rates, errors = np.empty((2, len(whole.initial), len(whole.horizons)))
    blocks = ceil(settings.paths / PATHS_A_BLOCK)
    size = ceil(_CLAIMS_A_BATCH / PATHS_A_BLOCK / (_claims_a_path(settings) + 256))
    cells = _RATES_AT_ONCE // (blocks * PATHS_A_BLOCK)
    wide = min(cells, len(whole.horizons))
    tall = cells // wide
    for row, column in product(range(0, len(rates), tall), range(0, rates.shape[1], wide)):
        rows, columns = slice(row, row + tall), slice(column, column + wide)
        piece = whole._replace(initial=whole.initial[rows], horizons=whole.horizons[columns])
        critical = in_batches("blocks of paths", critical_rates, piece, blocks, size)
        critical = critical[: settings.paths]
        if not (critical < _LARGEST_RATE).all():
            raise InputError("some claims are too large to add up. Give the Pareto a larger shape.")
        estimate = estimates.quantile(critical, 1 - settings.ruin_probability)
        rates[rows, columns], errors[rows, columns] = estimate
    return rates, errors


def calculate(case: Ruin) -> Iterator[Rows]:
    settings, classes = case.settings, tuple(_classes(case))
    initials, horizons = np.sort(settings.initial_surplus), np.sort(settings.horizons)
    rates, errors = _premium_rates(settings, Surplus(classes, initials, horizons, settings.seed))
    expected = sum(each.rate * each.moment(1) for each in classes)
    cells = product(enumerate(initials), enumerate(horizons))
    for (row, initial), (column, horizon) in cells:
        cell = {"initial_surplus": float(initial), "horizon": float(horizon)}
        rate, error = float(rates[row, column]), float(errors[row, column])
        yield (
            RUIN_PREMIUMS,
            cell
            | {
                "ruin_probability": settings.ruin_probability,
                "paths": settings.paths,
                "premium_rate": rate,
                "standard_error": error,
                "expected_claims": expected if expected < inf else None,
            },
        )
        total = (settings.allocated_rate, 0.0) if settings.allocated_rate else (rate, error)
        for columns in _allocations(settings, classes, float(horizon), *total):
            yield RUIN_ALLOCATIONS, cell | columns


def _allocations(
    settings: RuinSettings,
    classes: tuple[RiskClass, ...],
    horizon: float,
    rate: float,
    error: float,
) -> Iterator[dict[str, Any]]:
    """Each class's premium = its expected claims + its share of the loading, by each rule."""
    names = _names(settings)
    heavy = [name for name, each in zip(names, classes, strict=True) if each.moment(3) == inf]
    for gamma, rule in product(sorted(settings.gammas), ("sds", "proportional")):
        row = {"rule": rule, "gamma": gamma, "risk_class": names, "total_rate": rate}
        if heavy:
            yield row | {"note": f"The third moment of class {heavy[0]} does not exist."}
            continue
        weights = loading_weights(classes, horizon, gamma)[rule]
        if weights.min() < 0 or not weights.any():
            yield row | {"note": "The claim sizes' spread and skew give no usable weights."}
            continue
        expected = np.array([each.rate * each.moment(1) for each in classes])
        loading, share = rate - expected.sum(), weights / weights.sum()
        alpha2 = float(loading * horizon / weights.sum())
        yield row | {
            "expected_claims": expected,
            "share": share,
            "premium_rate": expected + share * loading,
            "standard_error": share * error,
            "note": _BELOW_COST if loading < 0 else None,
            **({"alpha1": gamma * alpha2, "alpha2": alpha2} if rule == "sds" else {}),
        }


def _rows(case: Ruin) -> float:
    settings = case.settings
    allocations = 2 * len(settings.gammas) * len(settings.classes)
    return len(settings.initial_surplus) * len(settings.horizons) * (1 + allocations)


KIND = Kind(
    "ruin",
    RuinSettings,
    (RUIN_PREMIUMS, RUIN_ALLOCATIONS),
    check,
    calculate,
    references=references,
    rows=_rows,
    fewer_rows="Use fewer values of initial_surplus, horizons or gammas, or fewer cases.",
    is_parallel=True,
)
