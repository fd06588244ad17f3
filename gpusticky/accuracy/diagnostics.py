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


def share_of_steps(works: Sequence[Work], name: str) -> float | None:
    counts = [(tally.means[-1] * tally.paths, work.path_steps) for work in works if (tally := work.diagnostic(name))]
    if counts:
        return float(sum(count for count, _ in counts) / max(sum(steps for _, steps in counts), 1))
    return None


def warn_about_steps(
    process: Process, h: float, refused: float | None, singular: float | None, warnings: Warnings
) -> None:
    particles = process.particles
    if refused and refused > _BIASING:
        if particles:
            walls = "the bonds"
        else:
            walls = f"the walls ({', '.join(each.name for each in process.surfaces[:8])})"
        warnings.add(
            f"At h = {fraction(h)}, {refused:.2%} of the steps were refused: they were too long for "
            f"{walls}, so the path stayed where it was. That can bias the answer. Try --h {fraction(h / 4)}."
        )
    if particles and singular and singular > _NOTICEABLE and particles.count > REGULAR_UP_TO[particles.dimension]:
        warnings.add(
            f"{singular:.2%} of the steps met a singular cluster: one whose bonds depend on each other, as in a "
            "hexagon "
            "of seven discs. The sticky limit gives it an infinite weight, so its chance here rests on h, and a "
            "real one's "
            "on the range of the bond. Compare two step sizes before trusting what depends on it."
        )


def is_singular(works: Sequence[Work]) -> bool:
    particles = works[0].job.model.process.particles
    is_large = particles is not None and particles.count > REGULAR_UP_TO[particles.dimension]
    return is_large and (share_of_steps(works, SINGULAR) or 0.0) > _NOTICEABLE


def warn_about(works: Sequence[Work], warnings: Warnings) -> None:
    """Once for a run: of the level that refused the most, and of the one with the most paths."""
    shares = [(share_of_steps([work], REFUSED), work) for work in works]
    if counted := [(share, work) for share, work in shares if share is not None]:
        share, work = max(counted, key=lambda each: each[0])
        warn_about_steps(work.job.model.process, work.job.h, share, share_of_steps(works, SINGULAR), warnings)
    halves = [(tally, work) for work in works if (tally := work.diagnostic(HALVES)) and tally.paths > 1]
    for tally, work in halves[-1:]:
        if abs(tally.means[0]) > _DISAGREE * tally.stderrs[0] + 1e-6 * abs(work.tally.means[0]):
            warnings.add(
                f"The two halves of the window from --average-from disagree: the first is {tally.means[0]:+.2g} "
                "from the "
                f"second, with a standard error of {tally.stderrs[0]:.1g}. The start is not yet forgotten, so this is "
                "not the long-run mean. Raise --average-from and --time."
            )
