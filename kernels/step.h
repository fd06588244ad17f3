// One step of the scheme of Jiang and Holmes-Cerfon. `gpusticky/model/layer.py` is the same in NumPy.
//
// R is a number on the GPU and a pack of SIMD lanes on the CPU. The compilers are told not to fuse
// operations on their own, so a path rounds the same way in every loop that computes it.

// A point x, seen from the wall whose layer it may be in.
template <Walls WALLS, class R> struct Site {
    R w, d;    // sigma sqrt(3h) and b h
    R y;       // the distance to the wall; the layer is y < w
    R wall;    // where the wall is
    R a, sum;  // lambda = a / sum in the layer
    Mask<R> at_top;

    INLINE Site(R x, const Setup<Scalar<R>>& s) : w(width(x, s.constant)), d(shift(x, s.constant)), y(x), wall(0) {
        R inward = d, looseness = R(s.looseness[0]);
        if constexpr (WALLS == BOTH_STICKY) {
            at_top = R(s.upper) - x < w;
            y = select(at_top, R(s.upper) - x, x);
            wall = select(at_top, R(s.upper), wall);
            inward = select(at_top, -d, d);
            looseness = select(at_top, R(s.looseness[1]), looseness);
        }
        // Times w^2 / sigma^2, the paper's A and B need no division:
        //   A = w^2 (y^2 + w^2/3) / kappa + 2 y w^2 - 6 d y^2,   B = w (w - y)^2.
        // Where w is constant, both are divided by w outside the loop.
        R m = VARYING_WIDTH ? w * w : w;
        R square = m * looseness;
        R constant = square * (w * w) * R(1.0 / 3);
        if constexpr (HAS_DRIFT) square = mul_add(inward, VARYING_WIDTH ? R(-6) : R(-6) / w, square);
        a = mul_add(mul_add(square, y, m + m), y, constant);
        R gap = w - y;
        sum = mul_add(VARYING_WIDTH ? gap * w : gap, gap, a);
    }

    // theta = (1 - lambda)(1 + y^2 / (sigma^2 h)): how much of this point counts as being on the wall.
    INLINE R weight() const {
        R t = quotient(y, w);
        return select(y < w, quotient(sum - a, sum) * mul_add(t * R(3), t, R(1)), R(0));
    }

    // An expression's jump at the wall, times that weight.
    INLINE R weighted(const Scalar<R> (&jump)[2], R inside) const {
        if constexpr (WALLS == NONE_STICKY) return inside;
        else if constexpr (WALLS == BOTH_STICKY) return mul_add(weight(), select(at_top, R(jump[1]), R(jump[0])), inside);
        else return mul_add(weight(), R(jump[0]), inside);
    }
};

// The state after x, given v = 2u, with u uniform on (0, 1].
template <Walls WALLS, class R> INLINE R step(R x, R v, const Site<WALLS, R>& at, R upper) {
    // Move if u <= lambda; given that, z = 2u / lambda - 1 is uniform on [-1, 1]. Outside the layer the
    // factor is exactly 1, so neither u = 1 nor an approximate division can make a path stick.
    R z = v - R(1);
    if constexpr (WALLS != NONE_STICKY) z = mul_add(v, select(at.y < at.w, quotient(at.sum, at.a), R(1)), R(-1));

    R next = mul_add(at.w, z, x);
    if constexpr (HAS_DRIFT) {
        // fold(fold(x + w z) + d) = fold(x + (w z +- d)), with - after a fold. That is one addition to
        // x: added alone, the drift would round the same way at every step.
        R d = WALLS == HALF_LINE ? select(next < R(0), -at.d, at.d) : negate_if_outside(at.d, next, upper);
        next = x + mul_add(at.w, z, d);
    }
    next = f_abs(next);
    if constexpr (WALLS != HALF_LINE) next = f_min(upper + upper - next, next);
    // A NaN is not above 1, so a path that has blown up stays so, and is noticed.
    return WALLS == NONE_STICKY ? next : select(not_above(z, R(1)), next, at.wall);
}
