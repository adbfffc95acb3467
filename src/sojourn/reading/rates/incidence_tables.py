"""Tables that say they are of claim incidence, and the pricing that would misuse them."""

import re
from collections.abc import Iterator, Mapping

from sojourn.model.basis import Basis
from sojourn.model.product import Product
from sojourn.model.units import PERIODS_A_YEAR, WEEKS_A_YEAR
from sojourn.reading.cells.names import plain
from sojourn.reading.cells.units import unit_in
from sojourn.reading.rates.rate_cells import RateCells
from sojourn.reading.rates.soa_tables import PublishedTable

_SAME = 0.1  # 30 days may stand for 4 weeks


def incidence_weeks(rates: RateCells) -> float | None:
    """The deferred period, in weeks, that a table's claims outlast; None if it does not say.

    A published table says so in its description, and any other by the rows that `where` keeps.
    """
    table = rates.table
    if isinstance(table, PublishedTable):
        return table.incidence_weeks
    if not any("inciden" in plain(heading) for heading in table.header):
        return None
    for name, wanted in rates.entry.where.items():
        count = re.fullmatch(r"\[?'?(\d{1,4})(\.0)?'?\]?", str(wanted))
        unit = unit_in(name) or ("day" if "elimination" in plain(name) else None)
        if count and unit and re.search("elimination|deferred|waiting", plain(name)):
            return int(count[1]) * WEEKS_A_YEAR / PERIODS_A_YEAR[unit] or None
    return None


def deferral_warnings(
    basis: Basis, product: Product, tables: Mapping[str, RateCells], policies_defer: bool = False
) -> Iterator[str]:
    """Warnings where claim incidence is priced as sickness, or for another deferred period.

    `tables` has each table of claim incidence, under the key of one of its cells.
    """
    for key, rates in tables.items():
        weeks = incidence_weeks(rates) or 0.0
        for move in basis.transitions:
            if move.target not in product.benefit_states or key not in move.intensity.keys:
                continue
            about = f"{rates.place}: this is the incidence of claims that outlast {weeks:.0f} weeks"
            claims = basis.claims if basis.claims and basis.claims.state == move.target else None
            if claims and abs(claims.deferred_weeks - weeks) > _SAME * weeks:
                yield (
                    f"{about}, but {claims.place} says {claims.deferred_weeks:g}. Use the table "
                    "for that deferred period."
                )
            elif not claims and (product.deferred_weeks or policies_defer):
                yield (
                    f"{about}. Taken as sickness inception, it counts the deferred period twice. "
                    f'Add [claims] with state = "{move.target}" and deferred_weeks = {weeks:.0f} '
                    f'to the basis "{basis.name}".'
                )
