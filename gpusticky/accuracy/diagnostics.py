"""What the counts that are tallied beside a question say of a run."""

from __future__ import annotations

from collections.abc import Sequence

from gpusticky.backends.program import HALVES, REFUSED, SINGULAR
from gpusticky.engine.work import Work
from gpusticky.errors import Warnings
from gpusticky.model.particles import REGULAR_UP_TO
from gpusticky.model.process import Process
from gpusticky.model.steps import fraction

# On the chain of six, the bias in `bonds` is about four times the share of refused steps times its spread.
_BIASING = 2e-3
_NOTICEABLE = 1e-4  # the share of steps that meet dependent bonds
_DISAGREE = 4  # standard errors
_ROUNDING = 1e-6  # of the mean: halves with no noise may still differ by this much
_LISTED_WALLS = 8


def share_of_steps(works: Sequence[Work], name: str) -> float | None:
    """The share of all steps that this diagnostic counted, or None if no work tallies it.

    Where paths keep their own clocks, that is a share of the time.
    """
    counts = []
    steps = 0.0
    for work in works:
        tally = work.diagnostic(name)
        if tally:
            counts.append(tally.means[-1] * tally.paths)
            steps += work.job.longest_steps(work.whole_tally)
    if not counts:
        return None
    return float(sum(counts) / max(steps, 1))


def _meets_singular_clusters(process: Process, share: float | None) -> bool:
    particles = process.particles
    if particles is None or share is None:
        return False
    return particles.count > REGULAR_UP_TO[particles.dimension] and share > _NOTICEABLE


def warn_about_steps(
    process: Process, h: float, refused: float | None, singular: float | None, warnings: Warnings
) -> None:
    """`refused` and `singular` are shares of the steps."""
    if refused and refused > _BIASING:
        if process.particles:
            walls = "the bonds"
        else:
            names = [surface.name for surface in process.surfaces[:_LISTED_WALLS]]
            walls = f"the walls ({', '.join(names)})"
        warnings.add(
            f"At h = {fraction(h)}, {refused:.2%} of the steps were refused: they were too long for "
            f"{walls}, so the path stayed where it was. That can bias the answer. Try --h {fraction(h / 4)}."
        )
    if _meets_singular_clusters(process, singular):
        warnings.add(
            f"{singular:.2%} of the steps met a singular cluster: one whose bonds depend on each other, as in a "
            "hexagon of seven discs. The sticky limit gives it an infinite weight, so its chance here rests on h, "
            "and a real one's on the range of the bond. Compare two step sizes before trusting what depends on it."
        )


def is_singular(works: Sequence[Work]) -> bool:
    return _meets_singular_clusters(works[0].job.model.process, share_of_steps(works, SINGULAR))


def warn_about(works: Sequence[Work], warnings: Warnings) -> None:
    """Each warning once for a run. `works` are coarsest first."""
    _warn_about_most_refused(works, warnings)
    _warn_about_halves(works, warnings)


def _warn_about_most_refused(works: Sequence[Work], warnings: Warnings) -> None:
    refused: dict[Work, float] = {}
    for work in works:
        share = share_of_steps([work], REFUSED)
        if share is not None:
            refused[work] = share
    if not refused:
        return
    worst = max(refused, key=lambda work: refused[work])
    singular = share_of_steps(works, SINGULAR)
    warn_about_steps(worst.job.model.process, worst.job.h, refused[worst], singular, warnings)


def _warn_about_halves(works: Sequence[Work], warnings: Warnings) -> None:
    """Of the finest level that has a standard error."""
    for work in reversed(works):
        halves = work.diagnostic(HALVES)
        if halves is None or halves.paths < 2:
            continue
        difference = halves.means[0]
        stderr = halves.stderrs[0]
        if abs(difference) > _DISAGREE * stderr + _ROUNDING * abs(work.tally.means[0]):
            warnings.add(
                f"The two halves of the window from --average-from disagree: the first is {difference:+.2g} from the "
                f"second, with a standard error of {stderr:.1g}. The start is not yet forgotten, so this is "
                "not the long-run mean. Raise --average-from and --time."
            )
        return
