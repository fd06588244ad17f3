"""The contacts between particles."""

from __future__ import annotations

from gpusticky.expressions.tree import ONE, Node
from gpusticky.model.particles import Particles
from gpusticky.model.stops import watched_pairs
from gpusticky.stepping.moves.motion import Motion
from gpusticky.stepping.routines.particles import ParticlesStep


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

    inputs = motion.before + motion.after
    inputs += motion.gaps.values()
    inputs += words
    inputs.append(2 * scheme.dt)
    results = iter(ParticlesStep.of(particles, reports_meetings=bool(watched)).each_result(*inputs))
    motion.after = [next(results) for _ in motion.after]
    motion.gaps = {flag: next(results) for flag in motion.gaps}
    motion.step.refused = next(results)
    motion.step.singular = next(results)
    shares = list(results)
    motion.contact_shares = {pair.flag: shares[pair.index] for pair in watched}
