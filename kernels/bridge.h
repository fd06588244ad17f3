// The bridge rule. `gpusticky/schemes/bridge_rule.py` is the same in NumPy, and has the formulas.
//
// y is the gap to a wall, `free` the gap after Euler's step, s is sigma sqrt(h), and v is 2u.

// The chance that a Brownian bridge between two gaps has met the wall.
template <class R> INLINE R meeting_chance(R y, R free, R per_width) {
    const R product = f_max(R(0), (y * per_width) * (free * per_width));
    return select(product < R(8), decay(product + product), R(0));
}

// c = 2q M((y + |free|)/s + q).
template <class R> INLINE R image_weight(R y, R free, R per_width, R q) {
    return (q + q) * mills_ratio(mul_add(y + f_abs(free), per_width, q));
}

// P: the chance that the path ends at |free| and not on the wall.
template <class R> INLINE R kept_chance(R y, R free, R per_width, R c) {
    const R met = meeting_chance(y, free, per_width);
    return f_min(R(1), f_max(R(0), select(free > R(0), mul_add(c, met, R(1) - met), c - R(1))));
}

template <class R> INLINE R sticky_chance(R y, R free, R s, R inverse_kappa) {
    const R per_width = quotient(R(1), s);
    return kept_chance(y, free, per_width, image_weight(y, free, per_width, s * inverse_kappa));
}

// `rate` is 2kh, with k the reactivity. A path that is on the wall stays there.
template <class R> INLINE R reactive_chance(R y, R free, R s, R rate) {
    const R per_width = quotient(R(1), s);
    const R c = R(2) - image_weight(y, free, per_width, rate * per_width);
    return select(y > R(0), kept_chance(y, free, per_width, c), R(0));
}

// The mean share of the step that has passed when a bridge that meets the wall first does so.
template <class R> INLINE R meeting_share(R y, R free, R s) { return y / s * mills_ratio((y + f_abs(free)) / s); }

// The signed gap to a level that sticks from both sides, after the step.
template <class R> INLINE R two_sided_move(R v, R y, R free, R s, R inverse_kappa, R skew) {
    const R per_width = quotient(R(1), s), met = meeting_chance(y, free, per_width);
    const R c = image_weight(f_abs(y), free, per_width, (s + s) * inverse_kappa);
    const R onward = select(free > R(0), skew, R(1) - skew) * c, tail = mul_add(v, R(-0.5), R(1));
    const R stays = met * (R(1) - f_min(R(1), onward)), turns = met * f_max(R(0), c - onward - R(1));
    return select(tail < turns, -free, select(tail < stays, free - free, free));
}

// How far above the middle of its ends the highest value of a bridge lies.
template <class R> INLINE R bridge_excess(R v, R move, R s) {
    const R tail = f_max(R(is_single<R> ? 0x1p-26 : 0x1p-33), mul_add(v, R(-0.5), R(1)));
    return R(0.5) * f_sqrt(f_abs(mul_add(move, move, R(-2) * s * s * plain_log(tail))));
}

// Into the interval from 0 to `upper`, by as many mirrors as it takes.
template <class R> INLINE R fold_between(R x, R upper) {
    const R period = upper + upper, turns = mul_add(x, R(1) / period, rounder<R>()) - rounder<R>();
    return f_min(upper, f_abs(mul_add(-turns, period, x)));
}
