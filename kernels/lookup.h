// A function given by a table of N knots. `gpusticky/expressions/lookup.py` lays the table out.

// Evenly spaced, with straight lines between. The table is: the first knot, 1 / spacing, the values, the last again.
template <int N, class R, class S> INLINE R even_lookup(const S* table, R x) {
    const R place = (x - R(table[0])) * R(table[1]);
    const R held = select(place > R(0), f_min(place, R(N - 1)), R(0));  // a NaN reads the first knot
    R left, right;
    const R knot = gather_pair(table + 2, held, left, right);
    return select(x == x, mul_add(held - knot, right - left, left), x);
}

// Any spacing. The table is: 1 / the mean spacing, the knots, infinity, the values, the slopes.
template <int N, bool EVEN, class R, class S> INLINE R lookup(const S* table, R x) {
    const S* knots = table + 1;
    const R held = select(x > R(knots[0]), f_min(x, R(knots[N - 1])), R(knots[0]));
    R knot = R(0);
    if constexpr (EVEN) {
        // The nearest knot, or the one before it.
        knot = f_min(rounded_down(mul_add(held - R(knots[0]), R(table[0]), R(0.5))), R(N - 1));
        knot = select(held < gather(knots, knot), knot - R(1), knot);
    } else {
        for (int left = N; left > 1; left -= left / 2) {
            const R middle = knot + R(left / 2);
            knot = select(gather(knots, middle) <= held, middle, knot);
        }
    }
    const R value = mul_add(held - gather(knots, knot), gather(knots + 2 * N + 1, knot), gather(knots + N + 1, knot));
    return select(x == x, value, x);
}
