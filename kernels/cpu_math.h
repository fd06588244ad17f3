// exp, log and tanh across SIMD lanes. No vector math library comes with every compiler and system.
// `tests/backends/test_math.py` bounds their errors.

// exp(x - k log 2) - 1 by Taylor's series, where that difference is at most (log 2) / 2.
template <class R> INLINE R reduced_expm1(R x, R k) {
    R r = mul_add(k, R(-0.6931471805599453), x);
    r = mul_add(k, R(is_single<R> ? 1.904654299957768e-9 : -2.3190468138462996e-17), r);
    R p = R(1.0 / 5040);
    if constexpr (!is_single<R>) {
        p = horner(r, R(1.0 / 6227020800), 1.0 / 479001600, 1.0 / 39916800, 1.0 / 3628800, 1.0 / 362880,
                   1.0 / 40320, 1.0 / 5040);
    }
    return mul_add(horner(r, p, 1.0 / 720, 1.0 / 120, 1.0 / 24, 1.0 / 6, 0.5), r * r, r);
}

template <class R> FUNCTION R f_exp(R x) {
    const R far = R(is_single<R> ? 110 : 760);  // far enough to give 0 and infinity
    x = f_min(far, f_max(-far, x));             // in this order a NaN gets through
    R k = mul_add(x, R(1.4426950408889634), rounder<R>()) - rounder<R>();
    // 2^k comes in two halves, since it may itself be out of range.
    R half = mul_add(k, R(0.5), rounder<R>());
    R rest = (k - (half - rounder<R>())) + rounder<R>();
    return (reduced_expm1(x, k) + R(1)) * two_to_the(half) * two_to_the(rest);
}

template <class R> FUNCTION R f_tanh(R x) {
    R twice = f_min(R(40), f_abs(x + x));
    R k = mul_add(twice, R(1.4426950408889634), rounder<R>());
    R scale = two_to_the(k);
    R expm1 = mul_add(reduced_expm1(twice, k - rounder<R>()), scale, scale - R(1));
    return with_sign_of(expm1 / (expm1 + R(2)), x);
}

// exp(-x), for x >= 0. It needs no care for overflow, and gives a tiny number in place of a tinier one.
template <class R> FUNCTION R decay(R x) {
    x = f_max(R(is_single<R> ? -60 : -600), -x);
    R k = mul_add(x, R(1.4426950408889634), rounder<R>());
    R scale = two_to_the(k);
    return mul_add(reduced_expm1(x, k - rounder<R>()), scale, scale);
}

// log(x) + `doublings` log 2, for a positive x far from both ends of the range.
template <class R> INLINE R shifted_log(R x, R doublings) {
    // x = m 2^k, with m near 1, and log m = 2 atanh(s).
    R k = exponent(x * R(1.4142135623730951), rounder<R>()) - (rounder<R>() + R(is_single<R> ? 127 : 1023));
    R m = x * two_to_the(rounder<R>() - k);
    R s = (m - R(1)) / (m + R(1)), z = s * s, p = R(2.0 / 9);
    if constexpr (!is_single<R>) p = horner(z, R(2.0 / 21), 2.0 / 19, 2.0 / 17, 2.0 / 15, 2.0 / 13, 2.0 / 11, 2.0 / 9);
    return mul_add(k + doublings, R(0.6931471805599453), mul_add(horner(z, p, 2.0 / 7, 2.0 / 5, 2.0 / 3), z * s, s + s));
}

template <class R> FUNCTION R plain_log(R x) { return shifted_log(x, R(-0.0)); }

template <class R> FUNCTION R f_log(R x) {
    // The ends of the range are first brought in by 2^64.
    const R infinity = R(__builtin_inf());
    Mask<R> small = x < R(1);
    R result = shifted_log(x * select(small, R(0x1p64), R(0x1p-64)), select(small, R(-64), R(64)));
    result = select(x < infinity, result, x);
    return select(x > R(0), result, select(x == R(0), -infinity, R(__builtin_nan(""))));
}
