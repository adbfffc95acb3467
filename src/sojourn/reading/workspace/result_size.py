"""Adds up a study's rows as its cases are read, so that one too large is refused at once."""

from dataclasses import dataclass

from sojourn.model.limits import RESULT_ROWS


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
    def refusal(self) -> str:
        rounded = float(f"{self.rows * self.cases / self.cases_read:.3g}")
        rows = f"about {rounded:,.0f} rows"
        if self.cases_read < self.cases:
            rows += f", to judge by {self.cases_read:,} of its {self.cases:,} cases"
        return (
            f"{self.place}: this would give {rows}. That is over the limit of {RESULT_ROWS}. "
            f"{self.remedy} {RESULT_ROWS.remedy}"
        )
