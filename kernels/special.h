// The less common functions, for both platforms. `tests/backends/test_math.py` bounds their errors.

template <class R> INLINE R f_floor(R x) {
    const R whole = R(is_single<R> ? 0x1p23 : 0x1p52);  // from here on there are no fractions
    const R nearest = with_sign_of((f_abs(x) + whole) - whole, x);
    return select(f_abs(x) < whole, select(nearest > x, nearest - R(1), nearest), x);
}

// It has the sign of b. A quotient that was rounded up to a whole number is put right.
template <class R> INLINE R f_mod(R a, R b) {
    const R rest = mul_add(-f_floor(a / b), b, a);
    return select(with_sign_of(R(1), b) * rest < R(0), rest + b, rest);
}

template <class R> FUNCTION R f_atan2(R y, R x) {
    const Mask<R> is_steep = f_abs(y) > f_abs(x);
    const R small = select(is_steep, f_abs(x), f_abs(y)), large = select(is_steep, f_abs(y), f_abs(x));
    const R ratio = select(large == R(0), small, small / large), z = ratio * ratio;
    R angle = mul_add(atan_polynomial(z) * z, ratio, ratio);
    angle = select(is_steep, R(1.5707963267948966) - angle, angle);
    return with_sign_of(select(x < R(0), R(3.141592653589793) - angle, angle), y);
}

template <class R> FUNCTION R f_cosh(R x) {
    const R grown = f_exp(f_abs(x));
    return mul_add(grown, R(0.5), R(0.5) / grown);
}

template <class R> FUNCTION R f_sinh(R x) {
    const R grown = f_exp(f_abs(x));
    return select(f_abs(x) < R(1), x * sinh_polynomial(x * x), with_sign_of(mul_add(grown, R(0.5), R(-0.5) / grown), x));
}

// Q(t) / n(t) for t >= 0, with n the normal density and Q its upper tail.
template <class R> INLINE R mills_ratio(R t) {
    const R z = quotient(R(4), t + R(4));
    return z * mills_polynomial(z);
}

template <class R> FUNCTION R f_erfc(R x) {
    // `lost` is what rounding took from the square, which the exponential would magnify.
    const R size = select(f_abs(x) > R(40), R(40), f_abs(x)), square = size * size, lost = mul_add(size, size, -square);
    const R tail = f_exp(-square) * (R(1) - lost) * (R(0.7978845608028654) * mills_ratio(size * R(1.4142135623730951)));
    return select(x < R(0), R(2) - tail, tail);
}

template <class R> FUNCTION R f_erf(R x) {
    return select(f_abs(x) < R(1), x * erf_polynomial(x * x), with_sign_of(R(1) - f_erfc(f_abs(x)), x));
}

// The normal number that has the chance v / 2 of not being passed. The form is that of Giles (2011).
template <class R> FUNCTION R normal_quantile(R v) {
    const R above = is_single<R> ? f_max(R(0x1p-25), R(2) - v) : R(2) - v;  // the largest words round to v = 2
    const R z = -plain_log(v * above);
    R scale = central_quantile(z);
    if (const Mask<R> far = z > R(5); any(far)) scale = select(far, tail_quantile(f_sqrt(z)), scale);
    return scale * (v - R(1));
}
