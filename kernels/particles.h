// Spheres, as a geometry for `contacts.h`. `gpusticky/stepping/routines/particles.py` is the same in NumPy. It declares
// the inputs and the table, and writes the struct S, which has their sizes.
//
// Wall j is the j-th pair. A pair pushes each of its particles in proportion to that one's diffusion.

// The two particles of each pair, in the order (0, 1), (0, 2), and so on.
template <int COUNT> struct PairList {
    static constexpr int SIZE = COUNT * (COUNT - 1) / 2;
    unsigned char first[SIZE] = {};
    unsigned char second[SIZE] = {};

    constexpr PairList() {
        int j = 0;
        for (int a = 0; a < COUNT; ++a) {
            for (int b = a + 1; b < COUNT; ++b) {
                first[j] = a;
                second[j] = b;
                ++j;
            }
        }
    }
};

// NVRTC leaves such a table at zero if it is a static inside a function.
template <int COUNT> STORED constexpr PairList<COUNT> PAIRS{};

template <class S, int PINNED_AT_ONCE, bool IN_PAIR_ORDER, class R> struct Spheres {
    using Sizes = S;
    static constexpr int N = S::N;
    static constexpr int M = S::M;
    static constexpr int D = S::DIMENSION;
    static constexpr int SLOTS = PINNED_AT_ONCE;
    static constexpr bool IS_SYMMETRIC = true;
    static constexpr bool NEEDS_WEIGHTS = false;
    static constexpr bool SUMS_BY_WALL = IN_PAIR_ORDER;

    ParticlesInputs<S, const R> in;
    PairTable<S, const Scalar<R>> table;
    R normal[M][D];  // at the start, from each pair's second particle to its first
    R twice_h;

    INLINE Spheres(const R* inputs, const Scalar<R>* numbers) : in{inputs}, table{numbers}, twice_h(in.twice_h()) {
        const R* start = ParticlesInputs<S, const R>{inputs}.start();
        for (int j = 0; j < M; ++j) {
            const R per_distance = R(1) / separation(j, start, normal[j]);
            UNROLLED for (int i = 0; i < D; ++i) {
                normal[j][i] = normal[j][i] * per_distance;
            }
        }
    }

    static INLINE int first(int j) { return PAIRS<S::COUNT>.first[j]; }
    static INLINE int second(int j) { return PAIRS<S::COUNT>.second[j]; }

    // Fills in the vector from pair j's second particle to the nearest image of its first. Returns its length.
    INLINE R separation(int j, const R* x, R* apart) const {
        R squared = R(0);
        UNROLLED for (int i = 0; i < D; ++i) {
            apart[i] = x[first(j) * D + i] - x[second(j) * D + i];
            if constexpr (S::IS_PERIODIC) {
                const R images = mul_add(apart[i], R(1 / table.box()), rounder<R>()) - rounder<R>();
                apart[i] = mul_add(images, R(-table.box()), apart[i]);
            }
            squared = mul_add(apart[i], apart[i], squared);
        }
        return f_sqrt(squared);
    }

    // The distance, less that at which the two touch. On a line, a particle that has passed the other has a negative
    // distance from it.
    INLINE R gap(int j, const R* x) const {
        R apart[D];
        R distance = separation(j, x, apart);
        if constexpr (D == 1) {
            const Mask<R> has_changed_side = apart[0] * normal[j][0] < R(0);
            const Mask<R> has_passed = both(has_changed_side, is_same_image(j, apart[0]));
            distance = select(has_passed, -distance, distance);
        }
        return distance - R(table.distances(j));
    }

    // In a box, a change of the nearest image changes the side too, but only after a move of half the box.
    INLINE Mask<R> is_same_image(int j, R apart) const {
        const R travelled = f_abs(apart) + in.before(j) + R(table.distances(j));
        if constexpr (S::IS_PERIODIC) {
            return travelled < R(table.box() / 2);
        }
        return travelled == travelled;  // unless it is NaN
    }

    // Moves the two apart along the line between them at `middle`, each by mu times its diffusion.
    INLINE void push(int j, const R* middle, R mu, R* x) const {
        R apart[D];
        R size = mu;
        if constexpr (D == 1) {
            apart[0] = normal[j][0];
        } else {
            const R distance = separation(j, middle, apart);
            size = mu / f_max(distance, R(table.miss()));
        }
        const R forth = size * R(table.diffusions(first(j)));
        const R back = size * R(-table.diffusions(second(j)));
        UNROLLED for (int i = 0; i < D; ++i) {
            x[first(j) * D + i] = mul_add(forth, apart[i], x[first(j) * D + i]);
            x[second(j) * D + i] = mul_add(back, apart[i], x[second(j) * D + i]);
        }
    }

    // Whether two pairs share a particle. The operator | takes no branches.
    INLINE bool couples(int j, int k) const {
        return (first(j) == first(k)) | (first(j) == second(k)) | (second(j) == first(k)) | (second(j) == second(k));
    }

    // For two pairs that share a particle: its diffusion times the cosine between their lines to it.
    INLINE R gram(int j, int k) const {
        if (j == k) {
            return R(table.diffusions(first(j)) + table.diffusions(second(j)));
        }
        const bool shares_first = first(j) == first(k) || first(j) == second(k);
        const int shared = shares_first ? first(j) : second(j);
        const bool is_aligned = first(j) == first(k) || second(j) == second(k);  // both normals point to it, or away
        R cosine = normal[j][0] * normal[k][0];
        UNROLLED for (int i = 1; i < D; ++i) {
            cosine = mul_add(normal[j][i], normal[k][i], cosine);
        }
        return cosine * R(is_aligned ? table.diffusions(shared) : -table.diffusions(shared));
    }

    INLINE R miss() const { return R(table.miss()); }
    INLINE R most_variance(int j) const { return twice_h * gram(j, j); }
    INLINE Mask<R> has_own_move(int) const { return never<R>(); }

    // Whether pair j takes its 1 / kappa from the inputs. With no such pair, this is known when compiling.
    INLINE bool has_varying_kappa(int j) const { return S::KAPPAS > 0 && table.kappa_inputs(j) != IN_TABLE; }

    // 1 / kappa, or HARD. For a pair that takes it from the inputs, the table has the most that it may be.
    INLINE R inverse_kappa(int j) const {
        const R tabled = R(table.inverse_kappas(j));
        if (has_varying_kappa(j)) {
            const int chosen = int(table.kappa_inputs(j));
            return f_min(tabled, in.inverse_kappas(chosen));
        }
        return tabled;
    }

    // An infinite kappa is a link once it bonds.
    INLINE Mask<R> is_link(int j) const { return both(inverse_kappa(j) == R(0), in.before(j) == R(0)); }

    // The gap's variance is 2h times what the other pinned pairs leave of its diagonal entry.
    template <class P> INLINE GapMove<R> gap_move(int j, R free, R diagonal, const R*, const P&) const {
        const R least = R(LEAST_VARIANCE) * gram(j, j);
        return {free, f_sqrt(twice_h * f_max(diagonal, least))};
    }

    // The bridge rule. Hard spheres always part.
    INLINE Kept<R> kept(int j, const GapMove<R>& move) const {
        const bool is_always_hard = table.inverse_kappas(j) < 0;
        if (is_always_hard) {
            return {R(1), f_abs(move.free)};
        }
        const R inverse = inverse_kappa(j);
        R chance = sticky_chance(in.before(j), move.free, move.width, inverse);
        if constexpr (S::KAPPAS > 0) {
            chance = select(inverse == R(HARD), R(1), chance);
        }
        return {chance, f_abs(move.free)};
    }
};

template <class S, int SLOTS, bool IN_PAIR_ORDER = false, class R>
LOOPED void step_spheres(const R* inputs, R* results, const Scalar<R>* table) {
    using Geometry = Spheres<S, SLOTS, IN_PAIR_ORDER, R>;
    const Geometry geometry(inputs, table);
    Contacts<Geometry, R>(geometry).step({results});
}

// From the `ParticlesInputs` to the `StepResults`. It chooses how many slots the pinned pairs get.
template <class S, class R> INLINE void particles_step(const R* inputs, R* results, const Scalar<R>* table) {
    constexpr bool IS_ONE_PATH = sizeof(R) == sizeof(Scalar<R>);
    if constexpr (S::IS_LANE_BY_LANE) {
        // With many pairs, few are pinned in any one cluster but most are in some lane. Each lane then goes by itself.
        const auto step_one_lane = [=](const auto* own_inputs, auto* own_results) {
            step_spheres<S, S::FEWEST_SLOTS>(own_inputs, own_results, table);
        };
        by_lane<ParticlesInputs<S, R>::SIZE, StepResults<S, R>::SIZE>(inputs, results, step_one_lane);
    } else if constexpr (IS_ONE_PATH && S::FEWEST_SLOTS < S::M && S::M > MOST_WALLS_UNLISTED) {
        // A GPU's thread has no neighbours to agree with. Fewer slots shrink its stack, and the sums keep their order.
        step_spheres<S, S::FEWEST_SLOTS, true>(inputs, results, table);
    } else {
        step_spheres<S, S::M>(inputs, results, table);
    }
}
