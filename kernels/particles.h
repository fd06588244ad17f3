// Spheres, as a geometry for `contacts.h`. `gpusticky/stepping/routines/particles.py` is the same in NumPy, and lays out the table.
//
// Wall j is the j-th pair. A pair pushes each of its particles in proportion to that one's diffusion.

// The two particles of each pair, in the order (0, 1), (0, 2), and so on.
template <int COUNT> struct PairList {
    unsigned char first[COUNT * (COUNT - 1) / 2] = {}, second[COUNT * (COUNT - 1) / 2] = {};
    constexpr PairList() {
        for (int a = 0, j = 0; a < COUNT; ++a) for (int b = a + 1; b < COUNT; ++b, ++j) first[j] = a, second[j] = b;
    }
};

// NVRTC leaves such a table at zero if it is a static inside a function.
template <int COUNT> STORED constexpr PairList<COUNT> PAIRS{};

template <int COUNT, int D, bool IS_PERIODIC, int PINNED_AT_ONCE, bool REPORTS, bool IN_PAIR_ORDER, class R>
struct Spheres : StepInputs<COUNT * D, COUNT * (COUNT - 1) / 2, R> {
    static constexpr int N = COUNT * D, M = COUNT * (COUNT - 1) / 2, SLOTS = PINNED_AT_ONCE;
    static constexpr bool IS_SYMMETRIC = true, NEEDS_WEIGHTS = false, SUMS_BY_WALL = IN_PAIR_ORDER;
    static constexpr bool REPORTS_MEETINGS = REPORTS;
    enum { MISS, BOX, DIFFUSION, DISTANCE = DIFFUSION + COUNT, INVERSE_KAPPA = DISTANCE + M };
    const Scalar<R>* table;
    R normal[M][D], twice_h;

    INLINE Spheres(const R* in, const Scalar<R>* given) : StepInputs<N, M, R>{in}, table(given), twice_h(in[2 * N + 2 * M]) {
        for (int j = 0; j < M; ++j) {
            const R inverse = R(1) / separation(j, in, normal[j]);
            UNROLLED for (int i = 0; i < D; ++i) normal[j][i] = normal[j][i] * inverse;
        }
    }

    static INLINE int first(int j) { return PAIRS<COUNT>.first[j]; }
    static INLINE int second(int j) { return PAIRS<COUNT>.second[j]; }

    // The vector from the second particle to the first, and its length.
    INLINE R separation(int j, const R* x, R* apart) const {
        R squared = R(0);
        UNROLLED for (int i = 0; i < D; ++i) {
            apart[i] = x[first(j) * D + i] - x[second(j) * D + i];
            if constexpr (IS_PERIODIC) {
                const R images = mul_add(apart[i], R(1 / table[BOX]), rounder<R>()) - rounder<R>();
                apart[i] = mul_add(images, R(-table[BOX]), apart[i]);
            }
            squared = mul_add(apart[i], apart[i], squared);
        }
        return f_sqrt(squared);
    }

    // On a line, a particle that has passed another has a negative distance from it.
    INLINE R gap(int j, const R* x) const {
        R apart[D];
        R distance = separation(j, x, apart);
        if constexpr (D == 1) distance = select(both(apart[0] * normal[j][0] < R(0), is_closer(j, apart[0])), -distance, distance);
        return distance - R(table[DISTANCE + j]);
    }

    // Whether that change of side came from passing, and not from a change of the nearest image.
    INLINE Mask<R> is_closer(int j, R apart) const {
        const R across = f_abs(apart) + this->before(j) + R(table[DISTANCE + j]);
        return IS_PERIODIC ? across < R(table[BOX] / 2) : across == across;
    }

    INLINE void push(int j, const R* middle, R mu, R* x) const {
        R apart[D];
        R size = mu / f_max(separation(j, middle, apart), R(table[MISS]));
        if constexpr (D == 1) size = mu, apart[0] = normal[j][0];
        const R forth = size * R(table[DIFFUSION + first(j)]), back = size * R(-table[DIFFUSION + second(j)]);
        UNROLLED for (int i = 0; i < D; ++i) {
            x[first(j) * D + i] = mul_add(forth, apart[i], x[first(j) * D + i]);
            x[second(j) * D + i] = mul_add(back, apart[i], x[second(j) * D + i]);
        }
    }

    INLINE bool couples(int j, int k) const {
        return (first(j) == first(k)) | (first(j) == second(k)) | (second(j) == first(k)) | (second(j) == second(k));
    }

    // For two pairs that share a particle.
    INLINE R gram(int j, int k) const {
        if (j == k) return R(table[DIFFUSION + first(j)] + table[DIFFUSION + second(j)]);
        const int shared = first(j) == first(k) || first(j) == second(k) ? first(j) : second(j);
        const bool is_aligned = first(j) == first(k) || second(j) == second(k);
        R cosine = normal[j][0] * normal[k][0];
        UNROLLED for (int i = 1; i < D; ++i) cosine = mul_add(normal[j][i], normal[k][i], cosine);
        return cosine * R(is_aligned ? table[DIFFUSION + shared] : -table[DIFFUSION + shared]);
    }

    INLINE R miss() const { return R(table[MISS]); }
    INLINE R most_variance(int j) const { return twice_h * gram(j, j); }
    INLINE Mask<R> has_own_move(int) const { return never<R>(); }
    // An infinite kappa makes a link once it bonds.
    INLINE Mask<R> is_link(int j) const { return both(R(table[INVERSE_KAPPA + j]) == R(0), this->before(j) == R(0)); }

    template <class P> INLINE R width(int j, R left, const R*, const P&, R&) const {
        return f_sqrt(twice_h * f_max(left, R(1e-8) * gram(j, j)));
    }

    // A negative entry in the table stands for a hard sphere.
    INLINE Kept<R> kept(int j, R free, R s) const {
        if (table[INVERSE_KAPPA + j] < 0) return {R(1), f_abs(free)};
        return {sticky_chance(this->before(j), free, s, R(table[INVERSE_KAPPA + j])), f_abs(free)};
    }
};

template <int COUNT, int D, bool IS_PERIODIC, int SLOTS, bool REPORTS, bool IN_PAIR_ORDER = false, class R>
LOOPED void step_spheres(const R* in, R* out, const Scalar<R>* table) {
    using Geometry = Spheres<COUNT, D, IS_PERIODIC, SLOTS, REPORTS, IN_PAIR_ORDER, R>;
    const Geometry geometry(in, table);
    Contacts<Geometry, R>(geometry).step(out);
}

// With many pairs, few are pinned in any one cluster but most are in some lane. Each lane then goes by itself.
template <int COUNT, int D, bool IS_PERIODIC, int SLOTS, bool LANE_BY_LANE, bool REPORTS, class R>
INLINE void particles_step(const R* in, R* out, const Scalar<R>* table) {
    constexpr int PAIR_COUNT = COUNT * (COUNT - 1) / 2;
    constexpr int SIZE = COUNT * D + PAIR_COUNT;
    constexpr int RESULTS = SIZE + 2 + (REPORTS ? PAIR_COUNT : 0);
    if constexpr (LANE_BY_LANE) {
        by_lane<2 * SIZE + 1, RESULTS>(in, out, [=](const auto* own, auto* result) {
            step_spheres<COUNT, D, IS_PERIODIC, SLOTS, REPORTS>(own, result, table);
        });
    } else if constexpr (sizeof(R) == sizeof(Scalar<R>) && SLOTS < PAIR_COUNT && COUNT > 6) {
        // A GPU's thread has no neighbours to agree with. Fewer slots shrink its stack, and the sums keep their order.
        step_spheres<COUNT, D, IS_PERIODIC, SLOTS, REPORTS, true>(in, out, table);
    } else {
        step_spheres<COUNT, D, IS_PERIODIC, PAIR_COUNT, REPORTS>(in, out, table);
    }
}
