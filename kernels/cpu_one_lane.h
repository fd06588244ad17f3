// One path's number, with the operations of a pack, for work that differs too much between paths to share.

template <class S> struct Lane {
    using Scalar = S;
    using Mask = bool;
    S value;

    Lane() = default;
    INLINE explicit Lane(S given) : value(given) {}

    friend INLINE Lane operator+(Lane a, Lane b) { return Lane(a.value + b.value); }
    friend INLINE Lane operator-(Lane a, Lane b) { return Lane(a.value - b.value); }
    friend INLINE Lane operator*(Lane a, Lane b) { return Lane(a.value * b.value); }
    friend INLINE Lane operator/(Lane a, Lane b) { return Lane(a.value / b.value); }
    friend INLINE Lane operator-(Lane a) { return Lane(-a.value); }
    friend INLINE bool operator<(Lane a, Lane b) { return a.value < b.value; }
    friend INLINE bool operator<=(Lane a, Lane b) { return a.value <= b.value; }
    friend INLINE bool operator>(Lane a, Lane b) { return a.value > b.value; }
    friend INLINE bool operator>=(Lane a, Lane b) { return a.value >= b.value; }
    friend INLINE bool operator==(Lane a, Lane b) { return a.value == b.value; }
    friend INLINE bool not_above(Lane a, Lane b) { return !(a > b); }
    friend INLINE Lane select(bool mask, Lane a, Lane b) { return mask ? a : b; }
    friend INLINE Lane quotient(Lane a, Lane b) { return a / b; }
    friend INLINE Lane f_min(Lane a, Lane b) { return a < b ? a : b; }
    friend INLINE Lane f_max(Lane a, Lane b) { return a > b ? a : b; }
    friend INLINE Lane decay(Lane a) { return Lane(decay(Pack<S, 1>(a.value))[0]); }

    friend INLINE Lane f_abs(Lane a) {
        if constexpr (sizeof(S) == 4) {
            return Lane(__builtin_fabsf(a.value));
        } else {
            return Lane(__builtin_fabs(a.value));
        }
    }

    friend INLINE Lane f_sqrt(Lane a) {
        if constexpr (sizeof(S) == 4) {
            return Lane(__builtin_sqrtf(a.value));
        } else {
            return Lane(__builtin_sqrt(a.value));
        }
    }

    friend INLINE Lane mul_add(Lane a, Lane b, Lane c) {
        if constexpr (sizeof(S) == 4) {
            return Lane(__builtin_fmaf(a.value, b.value, c.value));
        } else {
            return Lane(__builtin_fma(a.value, b.value, c.value));
        }
    }
};

// Calls `work` on each lane's own inputs and outputs.
template <int INPUTS, int OUTPUTS, class R, class Work> INLINE void by_lane(const R* in, R* out, Work work) {
    for (int lane = 0; lane < R::LANES; ++lane) {
        Lane<Scalar<R>> own_in[INPUTS];
        Lane<Scalar<R>> own_out[OUTPUTS];
        for (int i = 0; i < INPUTS; ++i) {
            own_in[i].value = in[i][lane];
        }
        work(own_in, own_out);
        for (int i = 0; i < OUTPUTS; ++i) {
            out[i].v[lane / R::WIDTH][lane % R::WIDTH] = own_out[i].value;
        }
    }
}
