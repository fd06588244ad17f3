// The bridge rule. `gpusticky/stepping/routines/bridge_rule.py` is the same in NumPy, and has the formulas.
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

// The mean share of the step that has passed when a bridge that meets the wall first does so.
template <class R> INLINE R meeting_share(R y, R free, R s) { return y / s * mills_ratio((y + f_abs(free)) / s); }

// The signed gap to a level that sticks from both sides, after the step.
template <class R> INLINE R two_sided_move(R v, R y, R free, R s, R shift, R inverse_kappa, R skew) {
    const R per_width = quotient(R(1), s), met = meeting_chance(y, free, per_width);
    const R tilt = f_min(R(8), f_max(R(-8), ((shift + shift) * per_width) * (free * per_width)));
    const R w = select(free > R(0), skew, R(1) - skew), e = R(2980.9579870417283) * decay(tilt + R(8));  // exp(-tilt)
    R c = image_weight(f_abs(y), free, per_width, (s + s) * inverse_kappa);
    c = c * (R(1) + e) / mul_add(c * (w - R(0.5)), R(1) - e, R(1) + e);
    const R stays = met * (R(1) - f_min(R(1), w * c)), turns = met * f_max(R(0), c - w * c - R(1)) * e;
    const R tail = mul_add(v, R(-0.5), R(1));
    return select(tail < turns, -free, select(tail < stays, free - free, free));
}

// How far above the middle of its ends the highest value of a bridge lies.
template <class R> INLINE R bridge_excess(R v, R move, R s) {
    const R tail = f_max(R(is_single<R> ? 0x1p-26 : 0x1p-33), mul_add(v, R(-0.5), R(1)));
    return R(0.5) * f_sqrt(f_abs(mul_add(move, move, R(-2) * s * s * plain_log(tail))));
}

// How far a wall that reflects has pushed the path within the step.
template <class R> INLINE R local_time(R v, R y, R free, R s) {
    return f_max(R(0), mul_add(y + free, R(-0.5), bridge_excess(v, free - y, s)));
}

// `rate` is 2kh, with k the reactivity. A path that is on the wall stays there.
template <class R> INLINE R reactive_chance(R y, R pushed, R s, R rate) {
    return select(y > R(0), decay(f_min(R(40), select(pushed > R(0), rate * pushed / (s * s), R(0)))), R(0));
}

// Into the interval from 0 to `upper`, by as many mirrors as it takes.
template <class R> INLINE R fold_between(R x, R upper) {
    const R period = upper + upper, turns = mul_add(x, R(1) / period, rounder<R>()) - rounder<R>();
    return f_min(upper, f_abs(mul_add(-turns, period, x)));
}
