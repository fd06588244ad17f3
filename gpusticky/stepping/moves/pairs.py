"""The contacts between particles."""

from __future__ import annotations

from gpusticky.expressions.tree import ONE, Node
from gpusticky.model.particles import Particles
from gpusticky.model.stops import watched_pairs
from gpusticky.stepping.moves.motion import Motion
from gpusticky.stepping.routines.particles import step_particles


def meet_pairs(motion: Motion, particles: Particles) -> None:
    scheme = motion.scheme
    watched = watched_pairs(motion.process)
    words: list[Node] = []
    for pair in particles.pairs:
        is_link = (pair.first, pair.second) in particles.links
        if pair in watched or (pair.holds_paths and not is_link):
            words.append(scheme.word_for(pair.flag))
        else:
            words.append(ONE)

    results = step_particles(
        particles,
        start=motion.before,
        free=motion.after,
        before=list(motion.gaps.values()),
        words=words,
        h=scheme.dt,
        reports_meetings=bool(watched),
    )
    motion.after = list(results.place)
    motion.gaps = dict(zip(motion.gaps, results.gaps, strict=True))
    motion.step.refused = results.is_refused
    motion.step.singular = results.is_singular
    motion.contact_shares = {pair.flag: results.shares[pair.index] for pair in watched}
