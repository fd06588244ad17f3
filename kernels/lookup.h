// A function given by a table of N knots. `gpusticky/expressions/lookup.py` lays the table out.

// Evenly spaced, with straight lines between. The table is: the first knot, 1 / spacing, the values, the last again.
template <int N, class R, class S> INLINE R even_lookup(const S* table, R x) {
    const R first_knot = R(table[0]);
    const R per_spacing = R(table[1]);
    const S* values = table + 2;

    const R place = (x - first_knot) * per_spacing;
    const R held = select(place > R(0), f_min(place, R(N - 1)), R(0));  // a NaN reads the first knot
    R left;
    R right;
    const R knot = gather_pair(values, held, left, right);
    const R value = mul_add(held - knot, right - left, left);
    return select(x == x, value, x);  // a NaN stays one
}

// The index of the last knot that is at most x, where x lies within the knots and those are evenly spaced.
template <int N, class R, class S> INLINE R even_knot(const S* knots, R per_spacing, R x) {
    const R place = mul_add(x - R(knots[0]), per_spacing, R(0.5));
    const R nearest = f_min(rounded_down(place), R(N - 1));
    return select(x < gather(knots, nearest), nearest - R(1), nearest);
}

// The same for any spacing, by bisection.
template <int N, class R, class S> INLINE R bisected_knot(const S* knots, R x) {
    R knot = R(0);
    for (int candidates = N; candidates > 1; candidates -= candidates / 2) {
        const R middle = knot + R(candidates / 2);
        knot = select(gather(knots, middle) <= x, middle, knot);
    }
    return knot;
}

// Any spacing. The table is: 1 / the mean spacing, the knots, infinity, the values, the slopes.
template <int N, bool EVEN, class R, class S> INLINE R lookup(const S* table, R x) {
    const S* knots = table + 1;
    const S* values = knots + N + 1;
    const S* slopes = values + N;

    const R held = select(x > R(knots[0]), f_min(x, R(knots[N - 1])), R(knots[0]));
    R knot;
    if constexpr (EVEN) {
        knot = even_knot<N>(knots, R(table[0]), held);
    } else {
        knot = bisected_knot<N>(knots, held);
    }
    const R value = mul_add(held - gather(knots, knot), gather(slopes, knot), gather(values, knot));
    return select(x == x, value, x);  // a NaN stays one
}
