// The less common functions, for both platforms. `tests/backends/test_math.py` bounds their errors.

// The largest whole number that is at most x, for any x.
template <class R> INLINE R f_floor(R x) {
    const R whole = R(is_single<R> ? 0x1p23 : 0x1p52);  // from here on there are no fractions
    const R nearest = with_sign_of((f_abs(x) + whole) - whole, x);
    const R below = select(nearest > x, nearest - R(1), nearest);
    return select(f_abs(x) < whole, below, x);
}

// a - b floor(a / b), which has the sign of b. A quotient that was rounded up to a whole number is put right.
template <class R> INLINE R f_mod(R a, R b) {
    const R rest = mul_add(-f_floor(a / b), b, a);
    const Mask<R> has_wrong_sign = with_sign_of(R(1), b) * rest < R(0);
    return select(has_wrong_sign, rest + b, rest);
}

// The angle of (x, y). It is found in the first eighth of a turn, and then mirrored into its own.
template <class R> FUNCTION R f_atan2(R y, R x) {
    const Mask<R> is_steep = f_abs(y) > f_abs(x);
    const R small = select(is_steep, f_abs(x), f_abs(y));
    const R large = select(is_steep, f_abs(y), f_abs(x));
    const R ratio = select(large == R(0), small, small / large);
    const R z = ratio * ratio;

    R angle = mul_add(atan_polynomial(z) * z, ratio, ratio);
    angle = select(is_steep, R(PI / 2) - angle, angle);
    angle = select(x < R(0), R(PI) - angle, angle);
    return with_sign_of(angle, y);
}

// (e^x + e^-x) / 2.
template <class R> FUNCTION R f_cosh(R x) {
    const R grown = f_exp(f_abs(x));
    return mul_add(grown, R(0.5), R(0.5) / grown);
}

// (e^x - e^-x) / 2, or a polynomial where those would cancel.
template <class R> FUNCTION R f_sinh(R x) {
    const R grown = f_exp(f_abs(x));
    const R if_large = with_sign_of(mul_add(grown, R(0.5), R(-0.5) / grown), x);
    const R if_small = x * sinh_polynomial(x * x);
    return select(f_abs(x) < R(1), if_small, if_large);
}

// M(t) = Q(t) / n(t) for t >= 0, with n the normal density and Q its upper tail.
template <class R> INLINE R mills_ratio(R t) {
    const R z = quotient(R(4), t + R(4));
    return z * mills_polynomial(z);
}

// erfc(x) = sqrt(2 / pi) exp(-x^2) M(x sqrt(2)) for x >= 0, and 2 - erfc(-x) below.
template <class R> FUNCTION R f_erfc(R x) {
    constexpr double LARGEST = 40;  // erfc is 0 by then in float64 too, and the square stays finite
    constexpr double ROOT_TWO_OVER_PI = 0.7978845608028654;
    const R size = select(f_abs(x) > R(LARGEST), R(LARGEST), f_abs(x));
    const R square = size * size;
    const R lost = mul_add(size, size, -square);  // what rounding took from it, which the exponential would magnify
    const R scaled = R(ROOT_TWO_OVER_PI) * mills_ratio(size * R(ROOT_TWO));
    const R tail = f_exp(-square) * (R(1) - lost) * scaled;
    return select(x < R(0), R(2) - tail, tail);
}

// 1 - erfc(x), or a polynomial where those would cancel.
template <class R> FUNCTION R f_erf(R x) {
    const R if_large = with_sign_of(R(1) - f_erfc(f_abs(x)), x);
    const R if_small = x * erf_polynomial(x * x);
    return select(f_abs(x) < R(1), if_small, if_large);
}

// The normal number that has the chance v / 2 of not being passed. The form is that of Giles (2011): with x = v - 1, it
// is x times a polynomial in z = -log(1 - x^2), or in the root of z for the tails.
template <class R> FUNCTION R normal_quantile(R v) {
    constexpr double LAST_CENTRAL = 5;  // the largest z that `central_quantile` is fitted for
    R above = R(2) - v;
    if constexpr (is_single<R>) {
        above = f_max(R(2 * LEAST_TAIL_SINGLE), above);  // the largest words round to v = 2
    }
    const R z = -plain_log(v * above);
    R scale = central_quantile(z);
    const Mask<R> is_in_tail = z > R(LAST_CENTRAL);
    if (any(is_in_tail)) {
        scale = select(is_in_tail, tail_quantile(f_sqrt(z)), scale);
    }
    return scale * (v - R(1));
}
