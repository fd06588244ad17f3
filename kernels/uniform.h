// The step of Jiang and Holmes-Cerfon. `gpusticky/stepping/routines/uniform.py` is the same in NumPy.
//
// w is sigma sqrt(3h), d is b h, and an inverse is 1 / kappa. VARYING says that w is not a constant, and DRIFTS that d
// is not 0.

// A point, and lambda = a / sum for the sticky wall in whose layer it may be. The layer is y < w.
//
// Times w^2 / sigma^2, the paper's A and B need no division:
//
//     A = (w^2 / kappa - 6d) y^2 + 2 w^2 y + w^4 / (3 kappa),    B = w (w - y)^2.
//
// Where w is constant, both are divided by w outside the loop.
template <class W, bool VARYING, bool DRIFTS, class R> struct Odds : FromWall<W, STICKY, R> {
    // With y held to w, B is 0 outside the layer, and an exact sum / a is 1 with no test. A drift could make A 0.
    static constexpr bool IS_HELD = EXACT_QUOTIENT && !VARYING && !DRIFTS;
    R a;
    R sum;  // A + B

    INLINE Odds(R x, R w, R d, R upper, R inverse_lower, R inverse_upper)
        : FromWall<W, STICKY, R>(x, upper, upper - x < w) {
        const R y = IS_HELD ? f_min(w, this->y) : this->y;

        // The coefficients of A, by the power of y.
        const R half_linear = VARYING ? w * w : w;
        R quadratic = half_linear * this->of(inverse_lower, inverse_upper);
        const R constant = quadratic * (w * w) * R(1.0 / 3);
        if constexpr (DRIFTS) {
            const R drift_factor = VARYING ? R(-6) : R(-6) / w;
            quadratic = mul_add(this->inward(d), drift_factor, quadratic);
        }
        a = mul_add(mul_add(quadratic, y, half_linear + half_linear), y, constant);

        const R depth = w - y;  // in the layer
        const R scaled_depth = VARYING ? depth * w : depth;
        sum = mul_add(scaled_depth, depth, a);
    }
};

// theta = (1 - lambda)(1 + y^2 / (sigma^2 h)): how much of a point counts as being on one wall.
template <class W, bool VARYING, bool DRIFTS, int SIDE, class R>
INLINE R uniform_weight(R x, R w, R d, R upper, R inverse_lower, R inverse_upper) {
    if constexpr (KIND_ON_SIDE<W, SIDE> != STICKY) {
        return R(0);
    }
    const Odds<W, VARYING, DRIFTS, R> at(x, w, d, upper, inverse_lower, inverse_upper);
    const R t = VARYING ? quotient(at.y, w) : at.y * (R(1) / w);
    const R theta = quotient(at.sum - at.a, at.sum) * mul_add(t * R(3), t, R(1));
    return at.template only<SIDE>(select(at.y < w, theta, R(0)));
}

// Not negative where lambda is a probability.
template <class W, bool VARYING, bool DRIFTS, class R>
INLINE R uniform_margin(R x, R w, R d, R upper, R inverse_lower, R inverse_upper) {
    const Odds<W, VARYING, DRIFTS, R> at(x, w, d, upper, inverse_lower, inverse_upper);
    return select(at.y < w, at.a, R(1));
}

// -d where x is beyond a wall, and d elsewhere.
template <class W, class R> INLINE R mirrored_shift(R d, R x, R upper) {
    if constexpr (W::closed) {
        return negate_if_outside(d, x, upper);
    } else if constexpr (W::lower != OPEN) {
        return select(x < R(0), -d, d);
    } else if constexpr (W::upper != OPEN) {
        return select(x > upper, -d, d);
    } else {
        return d;
    }
}

// The state after x, given v = 2u, with u uniform on (0, 1].
template <class W, bool VARYING, bool DRIFTS, class R>
INLINE R uniform_move(R v, R x, R w, R d, R upper, R inverse_lower, R inverse_upper) {
    // Move if u <= lambda; given that, z = 2u / lambda - 1 is uniform on [-1, 1]. Outside the layer the
    // factor is exactly 1, so neither u = 1 nor an approximate division can make a path stick.
    const Odds<W, VARYING, DRIFTS, R> at(x, w, d, upper, inverse_lower, inverse_upper);
    R z = v - R(1);
    if constexpr (W::sticky) {
        R factor = quotient(at.sum, at.a);
        if constexpr (!Odds<W, VARYING, DRIFTS, R>::IS_HELD) {
            factor = select(at.y < w, factor, R(1));
        }
        z = mul_add(v, factor, R(-1));
    }

    R next = mul_add(w, z, x);
    if constexpr (DRIFTS) {
        // fold(fold(x + w z) + d) = fold(x + (w z +- d)), with - after a fold. That is one addition to
        // x: added alone, the drift would round the same way at every step.
        next = x + mul_add(w, z, mirrored_shift<W>(d, next, upper));
    }
    next = fold<W>(next, upper);
    if constexpr (W::sticky) {
        // A NaN is not above 1, so a path that has blown up stays so, and is noticed.
        next = select(not_above(z, R(1)), next, at.wall);
    }
    return next;
}
