// The bridge rule. `gpusticky/stepping/routines/bridge_rule.py` is the same in NumPy, and has the formulas.
//
// y is the gap to a wall, `free` the gap after Euler's step, s is sigma sqrt(h), `per_width` is 1 / s, and v is 2u.

// The chance that a Brownian bridge between two gaps has met the wall: exp(-2 y free / s^2).
template <class R> INLINE R meeting_chance(R y, R free, R per_width) {
    const R product = f_max(R(0), (y * per_width) * (free * per_width));
    return select(product < R(FAR), decay(product + product), R(0));
}

// c = 2q M((y + |free|) / s + q).
template <class R> INLINE R image_weight(R y, R free, R per_width, R q) {
    return (q + q) * mills_ratio(mul_add(y + f_abs(free), per_width, q));
}

// P: the chance that the path ends at |free| and not on the wall.
template <class R> INLINE R sticky_chance(R y, R free, R s, R inverse_kappa) {
    const R per_width = quotient(R(1), s);
    const R c = image_weight(y, free, per_width, s * inverse_kappa);
    const R met = meeting_chance(y, free, per_width);
    const R if_same_side = mul_add(c, met, R(1) - met);
    const R if_crossed = c - R(1);
    const R chance = select(free > R(0), if_same_side, if_crossed);
    return f_min(R(1), f_max(R(0), chance));
}

// The mean share of the step that has passed when a bridge that meets the wall first does so.
template <class R> INLINE R meeting_share(R y, R free, R s) { return y / s * mills_ratio((y + f_abs(free)) / s); }

// The signed gap to a level that sticks from both sides, after the step. `shift` is b h.
template <class R> INLINE R two_sided_move(R v, R y, R free, R s, R shift, R inverse_kappa, R skew) {
    const R per_width = quotient(R(1), s);
    const R met = meeting_chance(y, free, per_width);
    const R whole_tilt = ((shift + shift) * per_width) * (free * per_width);
    const R tilt = f_min(R(FAR), f_max(R(-FAR), whole_tilt));
    const R w = select(free > R(0), skew, R(1) - skew);
    const R e = R(EXP_OF_FAR) * decay(tilt + R(FAR));  // exp(-tilt); `decay` takes no negative number

    const R plain_c = image_weight(f_abs(y), free, per_width, (s + s) * inverse_kappa);
    const R c = plain_c * (R(1) + e) / mul_add(plain_c * (w - R(0.5)), R(1) - e, R(1) + e);
    const R stays = met * (R(1) - f_min(R(1), w * c));
    const R turns = met * f_max(R(0), c - w * c - R(1)) * e;

    const R tail = mul_add(v, R(-0.5), R(1));
    const R on_level = free - free;  // 0, unless the free move is not finite
    const R unless_turned = select(tail < stays, on_level, free);
    return select(tail < turns, -free, unless_turned);
}

// How far above the middle of its ends the highest value of a bridge lies: sqrt(move^2 - 2 s^2 log(1 - u)) / 2.
template <class R> INLINE R bridge_excess(R v, R move, R s) {
    constexpr double LEAST_TAIL = is_single<R> ? LEAST_TAIL_SINGLE : LEAST_TAIL_DOUBLE;
    const R tail = f_max(R(LEAST_TAIL), mul_add(v, R(-0.5), R(1)));
    const R square = mul_add(move, move, R(-2) * s * s * plain_log(tail));
    return R(0.5) * f_sqrt(f_abs(square));  // an approximate log(1) may not be 0
}

// How far a wall that reflects has pushed the path within the step: the depth of the bridge's lowest point.
template <class R> INLINE R local_time(R v, R y, R free, R s) {
    const R excess = bridge_excess(v, free - y, s);
    const R depth = mul_add(y + free, R(-0.5), excess);
    return f_max(R(0), depth);
}

// exp(-rate pushed / s^2). `rate` is 2kh, with k the reactivity. A path that is on the wall stays there.
template <class R> INLINE R reactive_chance(R y, R pushed, R s, R rate) {
    constexpr double MOST_EXPONENT = 40;  // exp(-40) is far below the least u, so a larger one would change nothing
    const R exponent = select(pushed > R(0), rate * pushed / (s * s), R(0));
    const R chance = decay(f_min(R(MOST_EXPONENT), exponent));
    return select(y > R(0), chance, R(0));
}

// Into the interval from 0 to `upper`, by as many mirrors as it takes.
template <class R> INLINE R fold_between(R x, R upper) {
    const R period = upper + upper;
    const R turns = mul_add(x, R(1) / period, rounder<R>()) - rounder<R>();
    const R within_period = mul_add(-turns, period, x);
    return f_min(upper, f_abs(within_period));
}
