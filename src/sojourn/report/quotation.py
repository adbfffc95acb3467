"""Premiums as a quotation system loads them: one row for each case and entry age."""

from sojourn.report.case_keys import case_values, headings
from sojourn.warehouse.extracts import ChosenStudies, Extract
from sojourn.warehouse.rates import AFTER_KEYS, BEFORE_KEYS, KeyColumn, rates


def long_rate_table(chosen: ChosenStudies, keys_as_text: bool) -> Extract:
    """The chosen studies' premiums, with a column for each factor and each other key of a grid.

    Factors are text, and so is a key with any value that is no number. With `keys_as_text` every
    key is, and the entry age, so that a file of text has 13 where the user wrote it, and not 13.0.
    """
    priced = chosen.priced
    cases = [case for case in chosen.version.cases() if case["study"] in priced]
    by_case = [case_values(case) for case in cases]
    columns = []
    for key, heading in headings(by_case, (*BEFORE_KEYS, *AFTER_KEYS)).items():
        values = [each.get(key) for each in by_case]
        is_text = keys_as_text or any(value and value.number is None for value in values)
        cells = [value and (value.text if is_text else value.number) for value in values]
        columns.append(KeyColumn(heading, is_text, cells))
    return rates(chosen.version, set(priced.values()), cases, columns, keys_as_text)
