"""An ambiguity in a file that one key of the table's entry settles."""

from sojourn.model.errors import InputError


class Unsettled(InputError):
    """A refusal that setting `key` would end.

    `sojourn inspect` proposes the value `likely`, and asks the user to check it.
    """

    def __init__(self, problem: str, key: str = "", likely: object = None) -> None:
        super().__init__(problem)
        self.key, self.likely = key, likely
