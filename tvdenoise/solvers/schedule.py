"""When the driver computes the duality gap, and when it decides that a method has stalled."""

import math
from dataclasses import dataclass

_LEAST_PROGRESS = 0.7  # each doubling of the iterations must cut the gap to this fraction, or the method has stalled


@dataclass
class CheckSchedule:
    """Computing the gap can cost as much as several steps, so it is done only when the gap could be small enough."""

    tol: float
    required: tuple[int, ...]  # iterations at which the gap is computed in any case
    next_review: int  # the iteration at which progress is next judged
    last_check: int = 0
    calibration: float = 1.0  # the true gap over the method's forecast of it, at the last check
    best_gap: float = math.inf
    best_gap_at_review: float = math.inf
    stalls: int = 0

    def is_due(self, iteration: int, check_cost: float, forecast: float) -> bool:
        """`check_cost` is in steps, and `forecast` is the method's own guess at the gap."""
        if iteration in self.required or iteration == self.next_review:
            return True
        # This spacing balances the cost of checking against that of running on after the gap is met.
        spaced = iteration - self.last_check >= math.isqrt(int(check_cost * self.last_check / 2))
        return spaced and forecast * self.calibration <= self.tol

    def note(self, iteration: int, gap: float, forecast: float) -> None:
        self.last_check, self.best_gap = iteration, min(self.best_gap, gap)
        if forecast:
            self.calibration = min(gap / forecast, 1.0)

    def review(self, iteration: int) -> bool:
        """After a check: whether the method has just been found to have stalled."""
        if iteration != self.next_review:
            return False
        stalled = self.best_gap > max(_LEAST_PROGRESS * self.best_gap_at_review, self.tol)
        self.best_gap_at_review, self.next_review = self.best_gap, 2 * self.next_review
        self.stalls += stalled
        return stalled
