// Walls of any shape, as a geometry for `contacts.h`. `gpusticky/stepping/routines/surfaces.py` is the same in NumPy.
// It declares the inputs, and writes the struct S from the walls' inequalities.

template <class S, class R> struct Surfaces {
    using Sizes = S;
    static constexpr int N = S::N;
    static constexpr int M = S::M;
    static constexpr int SLOTS = M;
    static constexpr bool IS_SYMMETRIC = !S::IS_OBLIQUE;
    static constexpr bool NEEDS_WEIGHTS = true;
    static constexpr bool SUMS_BY_WALL = false;
    static constexpr int MOST_UNROLLED = 16;  // rows of the correlation; unrolled, its code grows as their square

    SurfacesInputs<S, const R> in;
    const Scalar<R>* c;  // the constants of S's functions

    INLINE R miss() const { return in.miss(); }
    INLINE R most_variance(int j) const { return in.walls(j).most_variance(); }
    INLINE Mask<R> has_own_move(int j) const { return in.walls(j).has_own_move() > R(0); }
    INLINE Mask<R> is_link(int) const { return never<R>(); }
    INLINE bool couples(int, int) const { return true; }

    // Wall j's normal times wall k's direction. A direction has the length that widens its own gap by 1.
    INLINE R gram(int j, int k) const {
        if (j == k) {
            return R(1);
        }
        R sum = R(0);
        for (int i = 0; i < N; ++i) {
            sum = mul_add(in.walls(j).normal(i), in.walls(k).direction(i), sum);
        }
        return sum;
    }

    // From x to where wall j is at the end of the step.
    INLINE R gap(int j, const R* x) const {
        R found[1];
        S::gap(j, x, in.fixed_parts(), c, found);
        return found[0];
    }

    // Adds mu times wall j's direction at `middle` to x. A wall that does not push need have no direction there.
    INLINE void push(int j, const R* middle, R mu, R* x) const {
        R direction[N];
        S::direction(j, middle, in.fixed_parts(), c, direction);
        UNROLLED for (int i = 0; i < N; ++i) {
            x[i] = select(mu == R(0), x[i], mul_add(mu, direction[i], x[i]));
        }
    }

    // Adds the terms of row i of the covariance to the `variance` of a step along `normal`.
    INLINE R with_row(int i, int j, const R* normal, R variance) const {
        const R part = normal[i] * in.walls(j).widths(i);
        if constexpr (!S::IS_CORRELATED) {
            return mul_add(part, part, variance);
        }
        R correlated = R(0);
        for (int k = 0; k < N; ++k) {
            const R other_part = normal[k] * in.walls(j).widths(k);
            correlated = mul_add(in.correlation(i * N + k), other_part, correlated);
        }
        return mul_add(part, correlated, variance);
    }

    // The standard deviation of a step along `normal`, with the coefficients just inside wall j.
    INLINE R width_along(int j, const R* normal) const {
        if constexpr (S::IS_ISOTROPIC) {
            return f_max(f_abs(in.walls(j).widths(0)), R(LEAST_WIDTH) * miss());
        }
        R variance = R(0);
        if constexpr (S::IS_CORRELATED && N > MOST_UNROLLED) {
            ROLLED for (int i = 0; i < N; ++i) {
                variance = with_row(i, j, normal, variance);
            }
        } else {
            UNROLLED for (int i = 0; i < N; ++i) {
                variance = with_row(i, j, normal, variance);
            }
        }
        const R least = R(LEAST_WIDTH * LEAST_WIDTH) * miss() * miss();
        return f_sqrt(f_max(variance, least));
    }

    // A gap moves along what the other pinned walls leave of its normal, with the coefficients just inside it.
    template <class P> INLINE GapMove<R> gap_move(int j, R free, R, const R* weights, const P& pinned) const {
        R normal[N];
        free = free + in.walls(j).offset();
        for (int i = 0; i < N; ++i) {
            R taken = R(0);
            for (int n = 0; n < pinned.size(); ++n) {
                const int other = pinned.at(n);  // each wall has its own slot
                taken = mul_add(weights[other], in.walls(other).normal(i), taken);
            }
            normal[i] = in.walls(j).normal(i) - taken;
            free = mul_add(-taken, in.walls(j).own_move(i), free);
        }
        return {free, width_along(j, normal)};
    }

    // The rule of `bridge.h` for wall j's kind.
    INLINE Kept<R> kept(int j, const GapMove<R>& move) const {
        if (S::is_reflecting(j)) {
            return {R(1), f_abs(move.free)};
        }
        if (S::is_reactive(j)) {
            const R pushed = local_time(in.walls(j).depth_word(), in.before(j), move.free, move.width);
            const R not_absorbed = reactive_chance(in.before(j), pushed, move.width, in.walls(j).rate());
            return {not_absorbed, move.free + pushed};
        }
        const R chance = sticky_chance(in.before(j), move.free, move.width, in.walls(j).rate());
        return {chance, f_abs(move.free)};
    }

    // With one wall: a round of `Contacts::project`, in these lanes. `shortfall` is the target less the gap at x.
    INLINE void project_once(R shortfall, const Mask<R>& lanes, R& mu, R* x) const {
        R middle[N];
        R next[N];
        mu = mu + shortfall;
        UNROLLED for (int i = 0; i < N; ++i) {
            next[i] = in.free(i);
            middle[i] = R(0.5) * (next[i] + x[i]);
        }
        push(0, middle, mu, next);
        UNROLLED for (int i = 0; i < N; ++i) {
            x[i] = select(lanes, next[i], x[i]);
        }
    }

    // What `Contacts::step` comes to where there is one wall.
    INLINE void step_alone(const StepResults<S, R>& out) const {
        R x[N];
        R normal[N];
        UNROLLED for (int i = 0; i < N; ++i) {
            x[i] = in.free(i);
            normal[i] = in.walls(0).normal(i);
        }
        R now = gap(0, x);
        Mask<R> sticks = never<R>();

        // The lanes with work left: those near the wall, then those to be pushed, and then those still off target.
        Mask<R> is_active = not_above(in.before(0) * now, R(FAR) * most_variance(0));
        if (any(is_active)) {
            const GapMove<R> move{now + in.walls(0).offset(), width_along(0, normal)};
            const Kept<R> off = kept(0, move);
            sticks = both(is_active, in.words(0) > R(2) * off.chance);
            const R target = select(sticks, R(0), off.gap);
            const Mask<R> is_pushed = both(is_active, either(off.gap > move.free, has_own_move(0)));
            is_active = either(sticks, is_pushed);

            if constexpr (S::IS_EXACT) {
                push(0, x, select(is_active, target - now, R(0)), x);
                now = select(is_active, target, now);
                is_active = never<R>();
            } else {
                R mu = R(0);
                for (int round = 0; round < MOST_ROUNDS && any(is_active); ++round) {
                    project_once(target - now, is_active, mu, x);
                    now = gap(0, x);
                    // An oblique push must be taken at the middle, which the first round does not know yet.
                    if (round != 0 || IS_SYMMETRIC) {
                        is_active = unless(is_active, f_abs(target - now) <= miss());
                    }
                }
            }
        }

        const Mask<R> is_refused = either(is_active, unordered(now, now));
        UNROLLED for (int i = 0; i < N; ++i) {
            out.place(i) = select(is_refused, refused_place(in.start(i), in.free(i)), x[i]);
        }
        const R last_gap = select(sticks, R(0), f_max(now, R(LEAST_GAP)));
        out.gaps(0) = select(is_refused, in.before(0), last_gap);
        out.is_refused() = select(is_refused, R(1), R(0));
        out.is_singular() = R(0);
    }
};

// From the `SurfacesInputs` to the `StepResults`.
template <class S, class R> INLINE void surfaces_step(const R* inputs, R* results, const Scalar<R>* c) {
    const Surfaces<S, R> geometry{{inputs}, c};
    if constexpr (S::M == 1) {
        geometry.step_alone({results});
    } else {
        Contacts<Surfaces<S, R>, R>(geometry).step({results});
    }
}
