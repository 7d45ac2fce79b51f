"""A slow start works in slices, so that the loop can give bounds, plans and checkpoints in between."""

from dataclasses import dataclass

from lagrange import Clock

SHORTEST, LONGEST = 1.0, 10.0  # seconds; a slice is as long as the run so far, within these


@dataclass
class Slices:
    share: float  # of the time limit, that all slices may reach to
    unfinished: bool = True

    def end(self, clock: Clock) -> float:
        """The second at which the next slice should end."""
        return min(self.share * clock.limit, clock.elapsed + min(max(clock.elapsed, SHORTEST), LONGEST))

    def close(self, clock: Clock, unfinished: bool) -> None:
        self.unfinished = unfinished and clock.elapsed < self.share * clock.limit and not clock.expired

    def again(self) -> bool:
        return self.unfinished
