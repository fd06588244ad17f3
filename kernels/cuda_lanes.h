// On the GPU a number is a plain float or double, one path to a thread.

#define INLINE __forceinline__ __device__
#define FUNCTION INLINE
#define STEP INLINE
#define LOOPED __noinline__ __device__  // for a function that works through arrays
#define STORED __device__  // a table that code may index
#define UNROLLED _Pragma("unroll")
#define ROLLED _Pragma("unroll 1")

template <class R> using Scalar = R;
template <class R> using Mask = bool;
template <class R> constexpr bool is_single = sizeof(R) == 4;

template <class R> INLINE bool unordered(R a, R b) { return (a != a) | (b != b); }
template <class R> INLINE bool not_above(R a, R b) { return !(a > b); }
template <class R> INLINE R select(bool mask, R a, R b) { return mask ? a : b; }
template <class R> INLINE R mul_add(R a, R b, R c) { return fma(a, b, c); }
template <class R> INLINE R f_sqrt(R a) { return sqrt(a); }
template <class R> INLINE R f_min(R a, R b) { return fmin(a, b); }
template <class R> INLINE R f_max(R a, R b) { return fmax(a, b); }
template <class R> INLINE R f_abs(R a) { return fabs(a); }
template <class R> INLINE R f_exp(R a) { return exp(a); }
template <class R> INLINE R f_log(R a) { return log(a); }
template <class R> INLINE R plain_log(R a) { return log(a); }
template <class R> INLINE R decay(R a) { return exp(-a); }
template <class R> INLINE R f_tanh(R a) { return tanh(a); }
template <class R> INLINE R with_sign_of(R size, R a) { return copysign(size, a); }

constexpr bool EXACT_QUOTIENT = false;

// Within 2 ulp for a divisor between 2^-126 and 2^126; 0 above that, and infinite at 0.
INLINE float quotient(float a, float b) { return __fdividef(a, b); }
INLINE double quotient(double a, double b) { return a / b; }

// -a where x is below 0 or above `upper`. Read as an unsigned integer, a negative number is above any other.
INLINE float negate_if_outside(float a, float x, float upper) {
    const bool is_outside = __float_as_uint(x) > __float_as_uint(upper);
    return is_outside ? -a : a;
}

INLINE double negate_if_outside(double a, double x, double upper) {
    const bool is_outside = (x < 0) | (x > upper);
    return is_outside ? -a : a;
}

// -a where k is odd. k holds a whole number in its low bits: see `rounder`.
INLINE float negate_if_odd(float a, float k) {
    const unsigned sign_bit = __float_as_uint(k) << 31;
    return __uint_as_float(__float_as_uint(a) + sign_bit);
}

INLINE double negate_if_odd(double a, double k) {
    const bool is_odd = __double2loint(k) & 1;
    return is_odd ? -a : a;
}

template <class R, class S> INLINE R load(const S* from) { return R(*from); }
template <class R, class S> INLINE R gather(const S* from, R index) { return R(from[int(index)]); }

// The entries on either side of a place, which is not negative. The result is the place's whole part.
template <class R, class S> INLINE R gather_pair(const S* from, R place, R& left, R& right) {
    left = gather(from, place);
    right = gather(from + 1, place);
    return R(int(place));
}

template <class R> INLINE void store(R* to, R value) { *to = value; }

// A thread has one lane.
template <int INPUTS, int OUTPUTS, class R, class Work> INLINE void by_lane(const R* in, R* out, Work work) {
    work(in, out);
}

// 2u = (word + 1/2) 2^-31. In float32 the word is rounded to nearest, which keeps the result in (0, 2].
template <class R> INLINE R twice_uniform(unsigned word) { return mul_add(R(word), R(0x1p-31), R(0x1p-32)); }
