// The step with normal increments. `gpusticky/stepping/routines/gaussian.py` is the same in NumPy, and has the formulas.
//
// s is sigma sqrt(h), and an inverse is 1 / kappa.

constexpr double LAST_PSI = 8;  // the largest z that `psi_ratio` is fitted for

// Box and Muller's radius sqrt(-2 log u), from v = 2u.
template <class R> INLINE R normal_radius(R v) {
    const R twice_log = R(2) * plain_log(v * R(0.5));
    return f_sqrt(f_abs(twice_log));  // an approximate log(1) may not be 0
}

// cos(pi (v - 1)), as the sine of an angle within a quarter turn of 0.
template <class R> INLINE R turn_cosine(R v) {
    const R half_turns = R(0.5) - f_abs(v - R(1));
    return small_sine(R(PI) * half_turns);
}

// sin(pi (v - 1)), in the same way.
template <class R> INLINE R turn_sine(R v) {
    const R from_peak = R(0.5) - f_abs(v - R(1));
    const R half_turns = R(0.5) - f_abs(from_peak);
    return with_sign_of(small_sine(R(PI) * half_turns), v - R(1));
}

// psi2 / psi1, for z from 0 to LAST_PSI: a minimax polynomial in 4 / (4 + z). `tests/backends/test_math.py` bounds its
// error.
template <class R> INLINE R psi_ratio(R z) {
    const R t = quotient(R(4), z + R(4)) - R(0.625);
    if constexpr (is_single<R>) {
        return horner(
            t, R(-1.4453427100829466), 0.924064995579626, 1.0743532105501, -0.8751370432653798, -0.8517043624572586,
            0.7811073675199336, 1.5556077101744499, 0.6133082531356766
        );
    } else {
        return horner(
            t, R(-11.300336577604428), 10.435205810664922, 8.184705230039295, -11.694807206891262, -2.7437238648792186,
            8.499855179077002, -0.21209611157146352, -5.300421183450411, 1.2362012823274873, 3.0816562735643367,
            -1.3329081864581733, -1.761404584803954, 1.1168213469046602, 1.0783861227126907, -0.8841752926818951,
            -0.8512948084975824, 0.7812363181921635, 1.555599980655525, 0.6133080100713885
        );
    }
}

// psi1 = n(z) / (1 + z (z + ratio)), which has no cancellation.
template <class R> INLINE R psi_first(R z, R ratio) {
    constexpr double DENSITY_AT_0 = 0.3989422804014327;  // 1 / sqrt(2 pi)
    const R density = R(DENSITY_AT_0) * decay(R(0.5) * z * z);
    return quotient(density, mul_add(z, z + ratio, R(1)));
}

// The chance that a normal number is above xi: Q(z) = psi2 + z psi1.
template <class R> INLINE R normal_tail(R xi) {
    const R z = f_min(R(LAST_PSI), f_abs(xi));
    const R ratio = psi_ratio(z);
    const R tail = psi_first(z, ratio) * (z + ratio);
    return select(xi < R(0), R(1) - tail, tail);
}

// A point, seen from its nearer sticky wall.
template <class W, class R> struct Layer : FromWall<W, STICKY, R> {
    R per_width;  // 1 / s
    R z;          // y / s
    R ratio;      // psi2 / psi1
    R half_q;
    R share;  // 2 / (2 + q)

    INLINE Layer(R x, R s, R upper, R inverse_lower, R inverse_upper)
        : FromWall<W, STICKY, R>(x, upper, upper - x < x) {
        per_width = quotient(R(1), s);
        z = this->y * per_width;
        ratio = psi_ratio(f_min(R(LAYER), z));
        half_q = s * R(0.5) * this->of(inverse_lower, inverse_upper) * ratio;
        share = quotient(R(1), half_q + R(1));
    }
};

// theta = 4 psi2 / (2 + q): how much of a point counts as being on one wall.
template <class W, int SIDE, class R> INLINE R gaussian_weight(R x, R s, R upper, R inverse_lower, R inverse_upper) {
    if constexpr (KIND_ON_SIDE<W, SIDE> != STICKY) {
        return R(0);
    }
    const Layer<W, R> at(x, s, upper, inverse_lower, inverse_upper);
    const R theta = (at.share + at.share) * at.ratio * psi_first(at.z, at.ratio);
    return at.template only<SIDE>(select(at.z < R(LAYER), theta, R(0)));
}

// The state after x, given the free step's increment and v = 2u. It is mirrored with the chance P, or else sticks.
template <class W, class R>
INLINE R gaussian_move(R v, R increment, R x, R s, R upper, R inverse_lower, R inverse_upper) {
    const R free = x + increment;
    R next = fold<W>(free, upper);
    if constexpr (W::closed) {
        next = f_abs(next);  // a long step may cross both walls
    }
    if constexpr (!W::sticky) {
        return next;
    }

    const Layer<W, R> at(x, s, upper, inverse_lower, inverse_upper);
    const R free_gap = at.of(free, upper - free);
    const R c = (at.half_q + at.half_q) * at.share;  // exactly 0 on a wall that absorbs
    const R met = decay((at.z + at.z) * at.per_width * free_gap);
    const R chance = select(free_gap <= R(0), c - R(1), mul_add(c, met, R(1) - met));
    // This is NaN for a path that has blown up. That path does not stick, so it stays so, and is noticed.
    const R twice_chance = mul_add(free, R(0), chance + chance);
    return select(v > twice_chance, at.wall, next);
}
