"""Adds up a study's rows as its cases are read, so that one too large is refused at once."""

from dataclasses import dataclass

from sojourn.model.limits import RESULT_ROWS

_ROWS_WARNED_OF = 20_000_000
_BYTES_A_ROW = 650  # at the peak of a run


@dataclass
class ResultSize:
    place: str
    cases: int  # in the whole study
    remedy: str
    cases_read: int = 0
    rows: float = 0.0

    def add(self, rows: float) -> None:
        """Count one more case."""
        self.cases_read += 1
        self.rows += rows

    @property
    def is_too_large(self) -> bool:
        return self.rows > RESULT_ROWS.most

    @property
    def warnings(self) -> list[str]:
        """If it is within the limit, but would fill the memory of an ordinary machine."""
        if self.rows <= _ROWS_WARNED_OF:
            return []
        return [
            f"{self.place}: this will give about {self.rows / 1e6:.0f} million rows, and a run "
            f"will need about {self.rows * _BYTES_A_ROW / 1e9:.0f} GB of memory. {self.remedy} "
            f"{RESULT_ROWS.remedy}"
        ]

    @property
    def refusal(self) -> str:
        rounded = float(f"{self.rows * self.cases / self.cases_read:.3g}")
        rows = f"about {rounded:,.0f} rows"
        if self.cases_read < self.cases:
            rows += f", to judge by {self.cases_read:,} of its {self.cases:,} cases"
        return (
            f"{self.place}: this would give {rows}. That is over the limit of {RESULT_ROWS}. "
            f"{self.remedy} {RESULT_ROWS.remedy}"
        )
