// exp, log and tanh across SIMD lanes. No vector math library comes with every compiler and system.
// `tests/backends/test_math.py` bounds their errors.

constexpr double LOG_TWO = 0.6931471805599453;
constexpr double INVERSE_LOG_TWO = 1.4426950408889634;

// exp(r) - 1 by Taylor's series, for r = x - k log 2 of a size up to (log 2) / 2.
template <class R> INLINE R reduced_expm1(R x, R k) {
    constexpr double LOG_TWO_EXCESS = is_single<R> ? 1.904654299957768e-9 : -2.3190468138462996e-17;  // as rounded
    const R rough = mul_add(k, R(-LOG_TWO), x);
    const R r = mul_add(k, R(LOG_TWO_EXCESS), rough);

    R from_seventh = R(1.0 / 5040);  // the terms from r^7 on, over r^7
    if constexpr (!is_single<R>) {
        from_seventh = horner(
            r, R(1.0 / 6227020800), 1.0 / 479001600, 1.0 / 39916800, 1.0 / 3628800, 1.0 / 362880, 1.0 / 40320,
            1.0 / 5040
        );
    }
    const R from_second = horner(r, from_seventh, 1.0 / 720, 1.0 / 120, 1.0 / 24, 1.0 / 6, 0.5);
    return mul_add(from_second, r * r, r);
}

// 2^k exp(x - k log 2), with k the whole number nearest to x / log 2.
template <class R> FUNCTION R f_exp(R x) {
    const R far = R(is_single<R> ? 110 : 760);  // far enough to give 0 and infinity
    x = f_min(far, f_max(-far, x));             // in this order a NaN gets through
    const R k = mul_add(x, R(INVERSE_LOG_TWO), rounder<R>()) - rounder<R>();
    // 2^k comes in two halves, since it may itself be out of range. Each is held in the low bits.
    const R half = mul_add(k, R(0.5), rounder<R>());
    const R rest = (k - (half - rounder<R>())) + rounder<R>();
    return (reduced_expm1(x, k) + R(1)) * two_to_the(half) * two_to_the(rest);
}

// (e^2x - 1) / (e^2x + 1).
template <class R> FUNCTION R f_tanh(R x) {
    constexpr double MOST_EXPONENT = 40;  // the result rounds to 1 by then, in float64 too
    const R twice = f_min(R(MOST_EXPONENT), f_abs(x + x));
    const R k_in_low_bits = mul_add(twice, R(INVERSE_LOG_TWO), rounder<R>());
    const R scale = two_to_the(k_in_low_bits);
    const R expm1 = mul_add(reduced_expm1(twice, k_in_low_bits - rounder<R>()), scale, scale - R(1));
    return with_sign_of(expm1 / (expm1 + R(2)), x);
}

// exp(-x), for x >= 0. It needs no care for overflow, and gives a tiny number in place of a tinier one.
template <class R> FUNCTION R decay(R x) {
    constexpr double LEAST_POWER = is_single<R> ? -60 : -600;  // its exponential is well within the range
    const R power = f_max(R(LEAST_POWER), -x);
    const R k_in_low_bits = mul_add(power, R(INVERSE_LOG_TWO), rounder<R>());
    const R scale = two_to_the(k_in_low_bits);
    return mul_add(reduced_expm1(power, k_in_low_bits - rounder<R>()), scale, scale);
}

// log(x) + `doublings` log 2, for a positive x far from both ends of the range. With x = m 2^k and m near 1,
// log m = 2 atanh(s) = 2s + 2s^3 / 3 + ..., where s = (m - 1) / (m + 1).
template <class R> INLINE R shifted_log(R x, R doublings) {
    constexpr int EXPONENT_BIAS = is_single<R> ? 127 : 1023;
    const R k = exponent(x * R(ROOT_TWO), rounder<R>()) - (rounder<R>() + R(EXPONENT_BIAS));
    const R m = x * two_to_the(rounder<R>() - k);
    const R s = (m - R(1)) / (m + R(1));
    const R z = s * s;

    R from_ninth = R(2.0 / 9);  // the terms from s^9 on, over s^9
    if constexpr (!is_single<R>) {
        from_ninth = horner(z, R(2.0 / 21), 2.0 / 19, 2.0 / 17, 2.0 / 15, 2.0 / 13, 2.0 / 11, 2.0 / 9);
    }
    const R from_third = horner(z, from_ninth, 2.0 / 7, 2.0 / 5, 2.0 / 3);
    const R log_m = mul_add(from_third, z * s, s + s);
    return mul_add(k + doublings, R(LOG_TWO), log_m);
}

// log(x), for such an x. The compiler may leave out an addition of -0, but not one of 0.
template <class R> FUNCTION R plain_log(R x) { return shifted_log(x, R(-0.0)); }

// log(x), for any x. The ends of the range are first brought in by 2^64.
template <class R> FUNCTION R f_log(R x) {
    const R infinity = R(__builtin_inf());
    const Mask<R> is_small = x < R(1);
    const R doublings = select(is_small, R(-64), R(64));
    const R scale = select(is_small, R(0x1p64), R(0x1p-64));
    const R if_finite = shifted_log(x * scale, doublings);
    const R if_positive = select(x < infinity, if_finite, x);
    const R otherwise = select(x == R(0), -infinity, R(__builtin_nan("")));
    return select(x > R(0), if_positive, otherwise);
}
