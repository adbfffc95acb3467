"""An ambiguity in a file that one key of the table's entry settles."""

from sojourn.model.errors import InputError


class Unsettled(InputError):
    """A basis is refused. `sojourn inspect` proposes `likely`, and asks the user to check it."""

    def __init__(self, problem: str, key: str = "", likely: object = None) -> None:
        super().__init__(problem)
        self.key, self.likely = key, likely
