"""The size of each launch on a GPU, from the time that an earlier one took.

No count of instructions can give it. The loops in a step of particles are as long as their bonds make them, and a
warp takes every branch that one of its threads does. So the first launch is one step of a few paths, and each later
one rests on two bounds that hold on any GPU: n times the steps, or n times the paths, take at most n times as long.
"""

from __future__ import annotations

from typing import NamedTuple

from gpusticky.backends.legs import ROUND

# A display's watchdog ends a launch after about 2 s. The margin is for steps that grow dearer as clusters fold.
LAUNCH_SECONDS = 0.1
_MOST_GROWTH = 4.0  # over the launch that was timed: a short one says little about a far longer one


class Extent(NamedTuple):
    """What one launch does: so many steps of so many paths, from the step `begin`."""

    begin: int
    steps: int
    paths: int


class _Timing(NamedTuple):
    extent: Extent
    seconds: float

    @property
    def steps_allowed(self) -> float:
        """For as many paths. Fewer paths may be no faster, since a thread gains little from being alone."""
        if self.seconds * _MOST_GROWTH < LAUNCH_SECONDS:
            return self.extent.steps * _MOST_GROWTH
        return self.extent.steps * LAUNCH_SECONDS / self.seconds


class Pace:
    """For one job on one GPU. It decides where launches are cut, which changes no path and no sum."""

    def __init__(self, fewest_paths: int) -> None:
        """To cut a launch below `fewest_paths` would only leave part of the GPU idle."""
        self.fewest_paths = fewest_paths
        self._opening = _Timing(Extent(begin=0, steps=1, paths=fewest_paths), LAUNCH_SECONDS)
        self._latest = self._opening

    def record(self, extent: Extent, seconds: float) -> None:
        self._latest = _Timing(extent, seconds)
        if extent.begin == 0:
            self._opening = self._latest

    def hold(self) -> None:
        """All paths stopped within the last launch, so its time does not show that more steps would fit."""
        self.record(self._latest.extent, max(self._latest.seconds, LAUNCH_SECONDS))

    def most_steps(self, begin: int, paths: int) -> float:
        """In the leg that takes so many paths on from the step `begin`."""
        timing = self._timing_for(begin)
        all_at_once = timing.steps_allowed * min(timing.extent.paths / paths, 1.0)
        # Less than a round wastes random words, so the paths are cut first.
        in_several_launches = min(timing.steps_allowed, ROUND)
        return max(all_at_once, in_several_launches, 1.0)

    def most_paths(self, begin: int, steps: int) -> int:
        """In one launch of a leg."""
        timing = self._timing_for(begin)
        return max(round(timing.extent.paths * timing.steps_allowed / steps), self.fewest_paths)

    def _timing_for(self, begin: int) -> _Timing:
        """The end of one batch is no guide to the start of the next: its clusters may have come apart."""
        if self._latest.extent.begin > begin:
            return self._opening
        return self._latest
