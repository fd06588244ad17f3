// The functions that both platforms share. `tests/backends/test_math.py` bounds their errors.
//
// The GPU's own fast sine has no relative accuracy near 0, and its exact one brings a slow path and
// local memory into the loop, so the sine is a polynomial here.

constexpr double PI = 3.141592653589793;
constexpr double INVERSE_PI = 0.3183098861837907;
constexpr double ROOT_TWO = 1.4142135623730951;

// The polynomial in z with these coefficients, from the highest power down.
template <class R, class... Lower> INLINE R horner(R z, R sum, double next, Lower... lower) {
    if constexpr (sizeof...(lower) == 0) {
        return mul_add(sum, z, R(next));
    } else {
        return horner(z, mul_add(sum, z, R(next)), lower...);
    }
}

// Adding this leaves the nearest whole number in the low bits. Taking it off again gives that number.
template <class R> INLINE R rounder() { return R(is_single<R> ? 0x1.8p23 : 0x1.8p52); }

// The largest whole number that is at most x, for x below 2^22.
template <class R> INLINE R rounded_down(R x) {
    const R nearest = (x + rounder<R>()) - rounder<R>();
    return select(nearest > x, nearest - R(1), nearest);
}

// sin(r) = r + r^3 p(r^2), for r in [-pi/2, pi/2].
template <class R> INLINE R small_sine(R r) {
    const R z = r * r;
    if constexpr (is_single<R>) {
        // Minimax to 6e-9. As rounded, it is exactly 1 at pi/2 and never more.
        const R p = horner(z, R(2.604979e-6), -1.9809259e-4, 8.333062e-3, -0.1666666);
        return mul_add(p, z * r, r);
    } else {
        const R p = horner(
            z, R(2.731365867494017e-15), -7.643963965925357e-13, 1.6058977114074673e-10, -2.505210761393476e-08,
            2.7557319219139183e-06, -0.00019841269841254885, 0.008333333333333316, -0.16666666666666666
        );
        const R sine = mul_add(p, z * r, r);
        // Past 1e15, `reduced_sine` has no digit left for r. The result is then at least a possible one.
        return select(f_abs(sine) > R(1), with_sign_of(R(1), r), sine);
    }
}

// sin(x - k pi). Pi comes in two parts, and the first multiply-add is exact.
template <class R> INLINE R reduced_sine(R x, R k) {
    constexpr double PI_EXCESS = is_single<R> ? 8.742278000372485e-8 : -1.2246467991473532e-16;  // R(PI) - pi
    const R rough = mul_add(k, R(-PI), x);
    return small_sine(mul_add(k, R(PI_EXCESS), rough));
}

// (-1)^k sin(x - k pi), with k the whole number nearest to x / pi.
template <class R> FUNCTION R f_sin(R x) {
    const R k_in_low_bits = mul_add(x, R(INVERSE_PI), rounder<R>());
    const R k = k_in_low_bits - rounder<R>();
    return negate_if_odd(reduced_sine(x, k), k_in_low_bits);
}

// (-1)^k sin(|x| - (k - 1/2) pi), with k the whole number nearest to |x| / pi + 1/2.
template <class R> FUNCTION R f_cos(R x) {
    const R size = f_abs(x);
    const R k_in_low_bits = mul_add(size, R(INVERSE_PI), R(0.5)) + rounder<R>();
    const R k = k_in_low_bits - rounder<R>();
    return negate_if_odd(reduced_sine(size, k - R(0.5)), k_in_low_bits);
}

// `value`, unless a or b is NaN. The hardware's own min and max would hide that, each in its own way.
template <class R> INLINE R or_nan(R value, R a, R b) { return select(unordered(a, b), a + b, value); }

// x^N, by squaring.
template <int N, class R> INLINE R whole_power(R x) {
    if constexpr (N < 0) {
        return R(1) / whole_power<-N>(x);
    } else if constexpr (N == 0) {
        return R(1);
    } else if constexpr (N == 1) {
        return x;
    } else if constexpr (N % 2 == 1) {
        return x * whole_power<N - 1>(x);
    } else {
        return whole_power<N / 2>(x * x);
    }
}

// x^y = exp(y log x). A negative base has a power only when the exponent is whole.
template <class R> FUNCTION R f_pow(R x, R y) {
    const R general = f_exp(y * f_log(f_abs(x)));
    const Mask<R> is_one = either(y == R(0), f_abs(x) == R(1));  // where that may be 0 times infinity
    const R size = select(is_one, R(1), general);

    const R y_in_low_bits = y + rounder<R>();
    const R not_a_number = f_sqrt(x);  // if x is negative
    const Mask<R> is_whole = y_in_low_bits - rounder<R>() == y;
    const R if_negative = select(is_whole, negate_if_odd(size, y_in_low_bits), not_a_number);
    return select(x < R(0), if_negative, size);
}
