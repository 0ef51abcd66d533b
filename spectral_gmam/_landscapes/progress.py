"""Tells a front that is slow from one that has nothing more to reach."""

from collections.abc import Hashable

# A front is given up after so many steps in which no measure of it has grown by its factor.
_PATIENCE = 200


class Progress:
    """The highest value so far of each measure, and the step at which one last rose."""

    def __init__(self) -> None:
        self._records: dict[Hashable, float] = {}
        self._latest = 0

    def note(self, step: int, measure: Hashable, value: float, factor: float) -> None:
        if value > factor * self._records.get(measure, 0.0):
            self._records[measure], self._latest = value, step

    def has_ended(self, step: int) -> bool:
        """Tell whether patience has run out. It then begins anew."""
        ended = step > self._latest + _PATIENCE
        self._latest = step if ended else self._latest
        return ended
