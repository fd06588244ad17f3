// The step beside a wall where sigma vanishes. `gpusticky/stepping/routines/vanishing.py` is the same in NumPy.
//
// Euler's step would end at the mean distance m from the wall. A uniform step of its variance has the half-width w.

// The distance to the wall after the step. `tail` is 1 - u, so a smaller one goes further. For 0 < m < w, the path ends
// off the wall with the chance p = 4 / (3 + w^2 / m^2), and is then uniform up to 2m / p.
template <class R> INLINE R distance_after(R m, R w, R tail) {
    // The ratio keeps tiny lengths from underflowing. If it overflows, the path lands on the wall.
    const R ratio = w / m;
    const R inverse_chance = mul_add(ratio * R(0.25), ratio, R(0.75));
    if constexpr (is_single<R>) {
        tail = f_max(R(LEAST_TAIL_SINGLE), tail);
    }
    const R share = mul_add(-tail, inverse_chance, R(1));  // of the farthest distance
    const R lifted = select(share <= R(0), R(0), (m + m) * inverse_chance * share);
    const R uniform = mul_add(w, mul_add(tail, R(-2), R(1)), m);
    const R distance = select(m >= w, uniform, lifted);
    return select(m <= R(0), R(0), distance);
}

// The state after x: `ordinary`, unless m <= `zone`. d is b h. The noise had the chances `above` and `below` of being
// higher and lower.
template <class W, class R> INLINE R vanishing_move(R x, R w, R d, R upper, R above, R below, R zone, R ordinary) {
    const FromWall<W, VANISHING, R> near(x, upper, upper - x < x);
    const R m = near.y + near.inward(d);
    R y = distance_after(m, w, near.of(above, below));
    if constexpr (W::closed) {
        y = f_min(upper, y);
    }
    return select(m <= zone, near.of(y, upper - y), ordinary);
}
