// The functions that both platforms share. `tests/backends/test_math.py` bounds their errors.
//
// The GPU's own fast sine has no relative accuracy near 0, and its exact one brings a slow path and
// local memory into the loop, so the sine is a polynomial here.

template <class R, class... Lower> INLINE R horner(R z, R sum, double next, Lower... lower) {
    if constexpr (sizeof...(lower) == 0) return mul_add(sum, z, R(next));
    else return horner(z, mul_add(sum, z, R(next)), lower...);
}

// Adding this leaves the nearest whole number in the low bits.
template <class R> INLINE R rounder() { return R(is_single<R> ? 0x1.8p23 : 0x1.8p52); }

// The largest whole number that is at most x, for x below 2^22.
template <class R> INLINE R rounded_down(R x) {
    R nearest = (x + rounder<R>()) - rounder<R>();
    return select(nearest > x, nearest - R(1), nearest);
}

// sin(r), for r in [-pi/2, pi/2].
template <class R> INLINE R small_sine(R r) {
    R z = r * r;
    if constexpr (is_single<R>) {
        // Minimax to 6e-9. As rounded, it is exactly 1 at pi/2 and never more.
        return mul_add(horner(z, R(2.604979e-6), -1.9809259e-4, 8.333062e-3, -0.1666666), z * r, r);
    } else {
        R p = horner(z, R(2.731365867494017e-15), -7.643963965925357e-13, 1.6058977114074673e-10,
                     -2.505210761393476e-08, 2.7557319219139183e-06, -0.00019841269841254885,
                     0.008333333333333316, -0.16666666666666666);
        R s = mul_add(p, z * r, r);
        // Past 1e15 no digit of k is left; the result is then at least a possible one.
        return select(f_abs(s) > R(1), with_sign_of(R(1), r), s);
    }
}

// sin(x - k pi). Pi comes in two parts, and the first multiply-add is exact.
template <class R> INLINE R reduced_sine(R x, R k) {
    R r = mul_add(k, R(-3.141592653589793), x);
    return small_sine(mul_add(k, R(is_single<R> ? 8.742278000372485e-8 : -1.2246467991473532e-16), r));
}

template <class R> FUNCTION R f_sin(R x) {
    R k = mul_add(x, R(0.3183098861837907), rounder<R>());
    return negate_if_odd(reduced_sine(x, k - rounder<R>()), k);
}

template <class R> FUNCTION R f_cos(R x) {
    x = f_abs(x);
    R k = mul_add(x, R(0.3183098861837907), R(0.5)) + rounder<R>();
    return negate_if_odd(reduced_sine(x, k - rounder<R>() - R(0.5)), k);
}



// `value`, unless a or b is NaN. The hardware's own min and max would hide that, each in its own way.
template <class R> INLINE R or_nan(R value, R a, R b) { return select(unordered(a, b), a + b, value); }

template <int N, class R> INLINE R whole_power(R x) {
    if constexpr (N < 0) return R(1) / whole_power<-N>(x);
    else if constexpr (N == 0) return R(1);
    else if constexpr (N == 1) return x;
    else if constexpr (N % 2) return x * whole_power<N - 1>(x);
    else return whole_power<N / 2>(x * x);
}

template <class R> FUNCTION R f_pow(R x, R y) {
    R size = select(either(y == R(0), f_abs(x) == R(1)), R(1), f_exp(y * f_log(f_abs(x))));
    // A negative base has a power only when the exponent is whole.
    R k = y + rounder<R>();
    R if_negative = select(k - rounder<R>() == y, negate_if_odd(size, k), f_sqrt(x));
    return select(x < R(0), if_negative, size);
}
