"""The contacts between particles."""

from __future__ import annotations

from gpusticky.expressions.tree import ONE, Node
from gpusticky.model.particles import Particles
from gpusticky.model.stops import watched_pairs
from gpusticky.stepping.coefficients import Stepper
from gpusticky.stepping.gaps import declare_gaps
from gpusticky.stepping.layout import Layout, Noise
from gpusticky.stepping.routines.particles import step_particles
from gpusticky.stepping.state import State
from gpusticky.stepping.words import depth_name


class Pairs:
    """All pairs are stepped together, by the routine that `routines/particles.py` describes."""

    def __init__(self, stepper: Stepper) -> None:
        self.process = stepper.process

    def declare(self, layout: Layout) -> None:
        particles = self.process.particles
        if not particles:
            return
        declare_gaps(layout, particles.pairs, [layout.start[pair.gap] for pair in particles.pairs])
        for pair in particles.pairs:
            layout.reserve_word(depth_name(pair))

    def apply(self, state: State, noise: Noise) -> State:
        if not self.process.particles:
            return state
        state = state.copy()
        _meet_pairs(state, self.process.particles, noise)
        return state


def _meet_pairs(state: State, particles: Particles, noise: Noise) -> None:
    stepper = state.stepper
    watched = watched_pairs(state.process)
    words: list[Node] = []
    for pair in particles.pairs:
        is_link = (pair.first, pair.second) in particles.links
        if pair in watched or (pair.holds_paths and not is_link):
            words.append(noise[depth_name(pair)])
        else:
            words.append(ONE)

    results = step_particles(
        particles,
        start=state.before,
        free=state.after,
        before=list(state.gaps.values()),
        words=words,
        h=stepper.dt,
        reports_meetings=bool(watched),
    )
    state.after = list(results.place)
    state.gaps = dict(zip(state.gaps, results.gaps, strict=True))
    state.refused = results.is_refused
    state.singular = results.is_singular
    state.contact_shares = {pair.flag: results.shares[pair.index] for pair in watched}
