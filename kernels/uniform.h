// The step of Jiang and Holmes-Cerfon. `gpusticky/stepping/routines/uniform.py` is the same in NumPy.
//
// w is sigma sqrt(3h), d is b h, and an inverse is 1 / kappa. VARYING says that w is not a constant.

// A point, and lambda = a / sum for the sticky wall in whose layer it may be. The layer is y < w.
template <class W, bool VARYING, bool DRIFTS, class R> struct Odds : FromWall<W, STICKY, R> {
    // With y held to w, B is 0 outside the layer, and an exact sum / a is 1 with no test. A drift could make A 0.
    static constexpr bool IS_HELD = EXACT_QUOTIENT && !VARYING && !DRIFTS;
    R a, sum;

    INLINE Odds(R x, R w, R d, R upper, R inverse_lower, R inverse_upper) : FromWall<W, STICKY, R>(x, upper, upper - x < w) {
        // Times w^2 / sigma^2, the paper's A and B need no division:
        //   A = w^2 (y^2 + w^2/3) / kappa + 2 y w^2 - 6 d y^2,   B = w (w - y)^2.
        // Where w is constant, both are divided by w outside the loop.
        const R y = IS_HELD ? f_min(w, this->y) : this->y;
        R m = VARYING ? w * w : w;
        R square = m * this->of(inverse_lower, inverse_upper);
        R constant = square * (w * w) * R(1.0 / 3);
        if constexpr (DRIFTS) square = mul_add(this->inward(d), VARYING ? R(-6) : R(-6) / w, square);
        a = mul_add(mul_add(square, y, m + m), y, constant);
        R gap = w - y;
        sum = mul_add(VARYING ? gap * w : gap, gap, a);
    }
};

// theta = (1 - lambda)(1 + y^2 / (sigma^2 h)): how much of a point counts as being on one wall.
template <class W, bool VARYING, bool DRIFTS, int SIDE, class R>
INLINE R uniform_weight(R x, R w, R d, R upper, R inverse_lower, R inverse_upper) {
    if constexpr ((SIDE ? W::upper : W::lower) != STICKY) return R(0);
    const Odds<W, VARYING, DRIFTS, R> at(x, w, d, upper, inverse_lower, inverse_upper);
    R t = VARYING ? quotient(at.y, w) : at.y * (R(1) / w);
    R theta = quotient(at.sum - at.a, at.sum) * mul_add(t * R(3), t, R(1));
    return at.template only<SIDE>(select(at.y < w, theta, R(0)));
}

// Not negative where lambda is a probability.
template <class W, bool VARYING, bool DRIFTS, class R>
INLINE R uniform_margin(R x, R w, R d, R upper, R inverse_lower, R inverse_upper) {
    const Odds<W, VARYING, DRIFTS, R> at(x, w, d, upper, inverse_lower, inverse_upper);
    return select(at.y < w, at.a, R(1));
}

// The state after x, given v = 2u, with u uniform on (0, 1].
template <class W, bool VARYING, bool DRIFTS, class R>
INLINE R uniform_move(R v, R x, R w, R d, R upper, R inverse_lower, R inverse_upper) {
    // Move if u <= lambda; given that, z = 2u / lambda - 1 is uniform on [-1, 1]. Outside the layer the
    // factor is exactly 1, so neither u = 1 nor an approximate division can make a path stick.
    const Odds<W, VARYING, DRIFTS, R> at(x, w, d, upper, inverse_lower, inverse_upper);
    R z = v - R(1);
    if constexpr (W::sticky) {
        const R factor = quotient(at.sum, at.a);
        z = mul_add(v, at.IS_HELD ? factor : select(at.y < w, factor, R(1)), R(-1));
    }

    R next = mul_add(w, z, x);
    if constexpr (DRIFTS) {
        // fold(fold(x + w z) + d) = fold(x + (w z +- d)), with - after a fold. That is one addition to
        // x: added alone, the drift would round the same way at every step.
        if constexpr (W::closed) d = negate_if_outside(d, next, upper);
        else if constexpr (W::lower != OPEN) d = select(next < R(0), -d, d);
        else if constexpr (W::upper != OPEN) d = select(next > upper, -d, d);
        next = x + mul_add(w, z, d);
    }
    next = fold<W>(next, upper);
    // A NaN is not above 1, so a path that has blown up stays so, and is noticed.
    return W::sticky ? select(not_above(z, R(1)), next, at.wall) : next;
}
