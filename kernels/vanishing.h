// The step beside a wall where sigma vanishes. `gpusticky/stepping/routines/vanishing.py` is the same in NumPy.

// The distance to the wall after a step whose mean ends at m. `tail` is 1 - u, so a smaller one goes further.
template <class R> INLINE R distance_after(R m, R w, R tail) {
    // The ratio keeps tiny lengths from underflowing. If it overflows, the path lands on the wall.
    R ratio = w / m;
    R inverse = mul_add(ratio * R(0.25), ratio, R(0.75));  // 1 / the chance of not ending on the wall
    if constexpr (is_single<R>) tail = f_max(R(0x1p-26), tail);  // the largest words round to u = 1
    R left = mul_add(-tail, inverse, R(1));
    R lifted = select(left <= R(0), R(0), (m + m) * inverse * left);
    return select(m <= R(0), R(0), select(m >= w, mul_add(w, mul_add(tail, R(-2), R(1)), m), lifted));
}

// `ordinary`, unless m <= `zone`. The noise had the chances `above` and `below` of being higher and lower.
template <class W, class R> INLINE R vanishing_move(R x, R w, R d, R upper, R above, R below, R zone, R ordinary) {
    const FromWall<W, VANISHING, R> near(x, upper, upper - x < x);
    R m = near.y + near.inward(d);
    R y = distance_after(m, w, near.of(above, below));
    if constexpr (W::closed) y = f_min(upper, y);
    return select(m <= zone, near.of(y, upper - y), ordinary);
}
