"""Yearly investment returns and inflation: fixed, from Wilkie's (1995) model, or as supplied."""

from collections.abc import Mapping
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from sojourn.engines.simulation.streams import Purpose, stream
from sojourn.model.schedules import Index
from sojourn.model.settings import Settings
from sojourn.model.units import Array, Indices

Memory = Annotated[float, Field(gt=-1, lt=1)]
Share = Annotated[float, Field(ge=0, le=1)]
Yield = Annotated[float, Field(gt=0, lt=1)]

PRICES = "prices"

_WILKIE_SERIES, _INFLATION_SERIES = 5, 3
_LEAST_CONSOLS_YIELD = 0.005


class Economy(NamedTuple):
    """By scenario and policy year."""

    returns: Array  # 0.05 is 5% in the year
    # For each index that does not follow its schedules' own growth: its level, over theirs.
    excess: Mapping[Index, Array]

    def only(self, scenarios: Indices) -> "Economy":
        excess = {index: levels[scenarios] for index, levels in self.excess.items()}
        return Economy(self.returns[scenarios], excess)


class Wilkie(Settings):
    """Under Wilkie's own names: inflation Q, yield Y, dividends D, consols C, index-linked R."""

    QMU: Memory = Field(0.047, description="The mean force of inflation.")
    QA: Memory = Field(0.58, description="Inflation's autoregression.")
    QSD: Share = Field(0.0425, description="The standard deviation of its noise.")
    YW: float = Field(
        1.8, ge=-10, le=10, description="Inflation's effect on the log dividend yield."
    )
    YMU: Yield = Field(0.0375, description="The dividend yield, before that effect.")
    YA: Memory = Field(0.55, description="The dividend yield's autoregression.")
    YSD: Share = Field(0.155, description="The standard deviation of its noise.")
    DW: Share = Field(0.58, description="The weight of smoothed inflation in dividends.")
    DD: Share = Field(0.13, description="The latest year's weight in that smoothing.")
    DMU: Memory = Field(0.016, description="The mean real growth of dividends.")
    DY: Memory = Field(-0.175, description="The effect of last year's yield noise on them.")
    DB: Memory = Field(0.57, description="The effect of last year's dividend noise.")
    DSD: Share = Field(0.07, description="The standard deviation of dividend noise.")
    CD: Share = Field(0.045, description="The latest inflation's weight in the consols yield.")
    CMU: Yield = Field(0.0305, description="The real part of the consols yield.")
    CA: Memory = Field(0.9, description="That part's autoregression.")
    CY: Memory = Field(0.34, description="The effect of dividend yield noise on it.")
    CSD: Share = Field(0.185, description="The standard deviation of its own noise.")
    RMU: Yield = Field(0.04, description="The index-linked real yield.")
    RA: Memory = Field(0.55, description="That yield's autoregression.")
    RBC: Memory = Field(0.22, description="The effect of consols noise on it.")
    RSD: Share = Field(0.05, description="The standard deviation of its own noise.")


def normals(seed: int, scenarios: int, years: int) -> Array:
    """Standard normal draws, by year, series and scenario.

    The first five series are Wilkie's Q, Y, D, C and R. Three more are for separate inflation.
    """
    shape = years, _WILKIE_SERIES + _INFLATION_SERIES
    streams = (stream(seed, Purpose.ECONOMY, scenario) for scenario in range(scenarios))
    draws = [np.random.default_rng(scenario).standard_normal(shape) for scenario in streams]
    return np.stack(draws, axis=-1)


def wilkie_returns(w: Wilkie, noise: Array) -> dict[str, Array]:
    """What 1 in each asset grows to in each year, by scenario and year (Wilkie 1995).

    A prime marks last year's value. QE, YE, DE, CE and RE are `noise` times their standard
    deviations.

        Force of inflation  I = QMU + QA (I′ − QMU) + QE
        Dividend yield      Y = YMU exp(YW I + YN),  YN = YA YN′ + YE
        Dividends           ln(D / D′) = DW DM + (1 − DW) I + DMU + DY YE′ + DB DE′ + DE
                            DM = DD I + (1 − DD) DM′
        Consols yield       C = CM + CMU exp(CN),  CN = CA CN′ + CY YE + CE
                            CM = CD I + (1 − CD) CM′
        Index-linked yield  R = RMU (R′ / RMU)^RA exp(RBC CE + RE)

    Shares grow by (D / D′) (1/Y + 1) Y′, consols by (1/C + 1) C′, and index-linked stock by (1/R +
    1) R′ exp(I). The start is neutral: I = DM = CM = QMU, R = RMU, and no noise is carried in.
    Wilkie's paper was not available, and the index-linked series is reconstructed.
    """
    zero = np.zeros(noise.shape[-1])
    inflation = dm = cm = zero + w.QMU
    yn = cn = last_ye = last_de = zero
    dividend_yield = zero + w.YMU * np.exp(w.YW * w.QMU)
    consols, real = cm + w.CMU, zero + w.RMU
    deviations = np.array([w.QSD, w.YSD, w.DSD, w.CSD, w.RSD])
    growth = []
    for qe, ye, de, ce, re in noise[:, :_WILKIE_SERIES] * deviations[:, None]:
        inflation = w.QMU + w.QA * (inflation - w.QMU) + qe
        yn, cn = w.YA * yn + ye, w.CA * cn + w.CY * ye + ce
        dm = w.DD * inflation + (1 - w.DD) * dm
        cm = w.CD * inflation + (1 - w.CD) * cm
        dividend_growth = (
            w.DW * dm + (1 - w.DW) * inflation + w.DMU + w.DY * last_ye + w.DB * last_de + de
        )
        new_yield = w.YMU * np.exp(w.YW * inflation + yn)
        # The model can take the consols yield below 0, where a perpetuity has no price.
        new_consols = np.maximum(cm + w.CMU * np.exp(cn), _LEAST_CONSOLS_YIELD)
        new_real = w.RMU * (real / w.RMU) ** w.RA * np.exp(w.RBC * ce + re)
        shares = np.exp(dividend_growth) * (1 / new_yield + 1) * dividend_yield
        linked = (1 / new_real + 1) * real * np.exp(inflation)
        growth.append([shares, (1 / new_consols + 1) * consols, linked])
        dividend_yield, consols, real, last_ye, last_de = new_yield, new_consols, new_real, ye, de
    by_asset = np.transpose(growth, (1, 2, 0))
    return dict(zip(("shares", "consols", "index_linked"), by_asset, strict=True))


def inflation_rates(w: Wilkie, noise: Array, mean_rate: float) -> Array:
    """Yearly rates of inflation by scenario and year, whose median is `mean_rate`.

    Each is (1 + `mean_rate`) exp(G) − 1, where G = QA G′ + QSD × noise is Wilkie's force of
    inflation less its mean, and starts from 0. `noise` is by year and scenario.
    """
    gaps = [np.zeros(noise.shape[1])]
    for shock in noise:
        gaps.append(w.QA * gaps[-1] + w.QSD * shock)
    return np.asarray((1 + mean_rate) * np.exp(np.transpose(gaps[1:])) - 1)


def excess_over(growth: float, rates: Array) -> Array:
    """By scenario and year: an index that rises at these rates, over one that rises at `growth`.

    Both are 1 in the first year. Each year's rise takes effect at the anniversary that ends it.
    """
    rises = (1 + rates[:, :-1]) / (1 + growth)
    return np.cumprod(np.concatenate([np.ones((len(rates), 1)), rises], axis=1), axis=1)
