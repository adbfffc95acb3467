"""Standard errors and limits for premiums, from the covariances of the basis's graduations."""

from collections.abc import Iterator
from statistics import NormalDist
from typing import Annotated, Literal

import numpy as np
from pydantic import BeforeValidator, Field, field_validator

from sojourn.actuarial.parameter_risk import PremiumErrors
from sojourn.model.basis import Basis
from sojourn.model.errors import InputError, Problems
from sojourn.model.fitted_parameters import FittedParameters, certain_rates, graduations_in
from sojourn.model.graduated import Fit
from sojourn.model.settings import Seed, as_list
from sojourn.model.study import Case
from sojourn.model.units import Array
from sojourn.model.unused import Idle
from sojourn.reading.workspace.references import ReferenceReader
from sojourn.tasks.kind import Kind, Picks, Rows, crossed, ratio
from sojourn.tasks.kinds.parameter_risk.views import (
    PARAMETER_GRADIENTS,
    PARAMETER_RISK_PARTS,
    PARAMETER_RISKS,
)
from sojourn.tasks.kinds.shared.policies import (
    ReserveSettings,
    before_last_payment,
    check_policies,
    followed,
    priced_together,
    reach_of_payments,
)

_SIGNIFICANT = 0.01
_DRAWS_AT_ONCE = 50

Confirmed = Literal[
    "calibrated", "far_from_linear", "near_bound", "over_dispersed", "shares_experience", "unmoved"
]


class ParameterRiskSettings(ReserveSettings):
    reserves: bool = Field(False, description="Only so that a premium study's keys can be kept.")
    confidence: float = Field(0.95, description="The chance that the limits are to cover.")
    draws: int = Field(0, ge=0, le=100_000, description="Of the parameters, to check the limits.")
    seed: Seed = Field(0, description="For the draws.")
    confirm: Annotated[list[Confirmed], BeforeValidator(as_list)] = Field(
        [], description="The warnings that you have weighed, and need not see again."
    )

    @field_validator("confidence")
    @classmethod
    def _is_a_chance(cls, confidence: float) -> float:
        if not 0.5 <= confidence <= 0.9999:
            raise ValueError("this must be from 0.5 to 0.9999. Write 0.95 for 95%")
        return confidence


# Its references say whether a calibration lies between the graduations and its basis.
ParameterRisk = Case[ParameterRiskSettings, bool]


def _is_calibrated(settings: ParameterRiskSettings, reader: ReferenceReader) -> bool:
    planned = reader.assumptions.basis
    is_calibrated = planned is not None and bool(planned.fitted_from)
    if is_calibrated and "calibrated" not in settings.confirm:
        reader.warn(
            f"{reader.place('basis')}: this basis is calibrated. The calibrated values are taken "
            "as certain, and are not fitted again as the graduations' parameters move. Use the "
            'basis before calibration, or add confirm = ["calibrated"].'
        )
    return is_calibrated


def check(case: ParameterRisk) -> None:
    settings, problems = case.settings, Problems()
    with problems.collect():
        check_policies(case)
    if not problems and not graduations_in(before_last_payment(case)):
        problems.add(
            f'{case.places["basis"]}: no rate of "{settings.basis}" that these premiums use comes '
            "from a graduation, so there is no covariance to carry. Give a transition or a named "
            'table graduation = "...", or use a sensitivity study.'
        )
    fewest = int(np.ceil(2 / (1 - settings.confidence) - 1e-6))
    if 0 < settings.draws < fewest:
        problems.add(
            f"{case.places['draws']}: {settings.draws} draws are too few for limits at "
            f"{100 * settings.confidence:g}%. Use {fewest:,} or more."
        )
    problems.raise_any()


def calculate(case: ParameterRisk) -> Iterator[Rows]:
    fitted, settings = FittedParameters(before_last_payment(case)), case.settings
    # Every case and entry age takes the same draws, so that their differences are not noise.
    values = fitted.draw(np.random.default_rng(settings.seed), settings.draws)
    for policies in priced_together(case):
        errors = PremiumErrors(policies, fitted)
        yield _parts(errors)
        yield _gradients(errors)
        drawn = [np.empty((0, *errors.premiums.shape))]
        for first in range(0, len(values), _DRAWS_AT_ONCE):
            drawn.append(errors.premiums_at(values[first : first + _DRAWS_AT_ONCE]))
            yield PARAMETER_RISKS, {"entry_age": np.empty(0)}  # no rows: a run can stop here
        yield _risks(case, errors, np.concatenate(drawn))


def _ages(errors: PremiumErrors, rows_each: int) -> dict[str, object]:
    policies = errors.policies
    first, last = policies.entry_ages.repeat(rows_each), policies.last_ages.repeat(rows_each)
    return {"entry_age": first, **followed(first, last, policies.entry_duration)}


def _risks(case: ParameterRisk, errors: PremiumErrors, drawn: Array) -> Rows:
    confidence = case.settings.confidence
    deviate = NormalDist().inv_cdf((1 + confidence) / 2)
    premiums, spread = errors.premiums.T, errors.standard_errors.T
    lower, upper = np.maximum(premiums - deviate * spread, 0.0), premiums + deviate * spread
    linearity, used = errors.linearity(deviate), np.isfinite(drawn[..., 0]).sum(axis=0)
    if (used < len(drawn) / 2).any():
        raise InputError(
            f"only {used.min():,} of {len(drawn):,} draws of the parameters give a premium. The "
            "others make a rate negative, or the like. Fit a formula that stays positive, such as "
            "exp(...), or remove draws."
        )
    return PARAMETER_RISKS, {
        **_ages(errors, 1),
        "net_premium": premiums[0],
        "standard_error": spread[0],
        "net_lower": lower[0],
        "net_upper": upper[0],
        "gross_premium": premiums[1],
        "gross_standard_error": spread[1],
        "gross_lower": lower[1],
        "gross_upper": upper[1],
        "confidence": confidence,
        "deviate": deviate,
        "fits": ", ".join(fit.name for fit in errors.fitted.fits),
        "certain": _certain(errors.fitted.basis, case.references),
        "error_estimate": errors.gradients.error,
        "draws_used": used,
        **(_drawn_columns(drawn, used, confidence) if len(drawn) else {}),
        "near_bound": linearity.is_near_bound | (used < len(drawn)),
        "far_from_linear": linearity.is_bent,
        "unmoved": (premiums[0] > 0) & (spread[0] == 0),
    }


def _certain(basis: Basis, is_calibrated: bool) -> str:
    calibrated = ["calibrated values"] if is_calibrated else []
    return ", ".join([*certain_rates(basis), *calibrated]) or "none"


def _drawn_columns(drawn: Array, used: Array, confidence: float) -> dict[str, Array]:
    """The sampling error of a standard deviation s is that of the variance, over 2 s."""
    mean, spread = np.nanmean(drawn, axis=0).T, np.nanstd(drawn, axis=0, ddof=1).T
    tails = [(1 - confidence) / 2, (1 + confidence) / 2]
    lower, upper = np.nanquantile(drawn, tails, axis=0, method="median_unbiased").swapaxes(1, 2)
    of_variance = np.nanstd((drawn[..., 0] - mean[0]) ** 2, axis=0, ddof=1) / np.sqrt(used)
    return {
        "drawn_mean": mean[0],
        "drawn_sd": spread[0],
        "drawn_sd_se": ratio(of_variance, 2 * spread[0]),
        "drawn_lower": lower[0],
        "drawn_upper": upper[0],
        "gross_drawn_sd": spread[1],
        "gross_drawn_lower": lower[1],
        "gross_drawn_upper": upper[1],
    }


def _parts(errors: PremiumErrors) -> Rows:
    fitted, fits, parts = errors.fitted, errors.fitted.fits, errors.by_fit
    shares = ratio(parts**2, errors.standard_errors[..., None] ** 2)
    _, which = crossed(errors.policies.entry_ages, len(fits))
    overlaps = [any(fit.cells & other.cells for other in fits if other is not fit) for fit in fits]
    return PARAMETER_RISK_PARTS, {
        **_ages(errors, len(fits)),
        "fit": Picks([fit.name for fit in fits], which),
        "transitions": Picks([", ".join(fitted.transitions_of(f)) or "none" for f in fits], which),
        "events": np.array([fit.events for fit in fits])[which],
        "dispersion": np.array([fit.dispersion for fit in fits])[which],
        "standard_error": parts[:, 0].ravel(),
        "share": shares[:, 0].ravel(),
        "gross_standard_error": parts[:, 1].ravel(),
        "gross_share": shares[:, 1].ravel(),
        "over_dispersed": np.array([_is_over_dispersed(fit) for fit in fits])[which],
        "shares_experience": np.array(overlaps)[which],
    }


def _is_over_dispersed(fit: Fit) -> bool:
    from scipy.special import chdtrc

    if fit.chi_square is None:
        return False
    return bool(chdtrc(fit.degrees_of_freedom, fit.chi_square / fit.dispersion) < _SIGNIFICANT)


def _gradients(errors: PremiumErrors) -> Rows:
    fitted, gradients = errors.fitted, errors.by_parameter
    _, which = crossed(errors.policies.entry_ages, len(fitted.estimates))
    return PARAMETER_GRADIENTS, {
        **_ages(errors, len(fitted.estimates)),
        "fit": Picks([fit.name for fit in fitted.fits for _ in fit.parameters], which),
        "parameter": Picks([name for fit in fitted.fits for name in fit.parameters], which),
        "estimate": fitted.estimates[which],
        "gradient": gradients[:, 0].ravel(),
        "gross_gradient": gradients[:, 1].ravel(),
    }


def _idle(case: ParameterRisk) -> Iterator[Idle]:
    yield Idle("reserve_durations", "this kind of study gives no reserves")
    if case.settings.reserves:
        yield Idle("reserves", "this kind of study gives no reserves")
    if not case.settings.draws:
        yield Idle("seed", "it is for draws, and there are none")


KIND = Kind(
    "parameter_risk",
    ParameterRiskSettings,
    (PARAMETER_RISKS, PARAMETER_RISK_PARTS, PARAMETER_GRADIENTS),
    check,
    calculate,
    basis_in_use=before_last_payment,
    references=_is_calibrated,
    reach=reach_of_payments,
    idle=_idle,
    rows=lambda case: 10.0 * len(case.settings.entry_ages),
    fewer_rows="Use fewer entry_ages or cases.",
)
