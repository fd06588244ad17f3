// One step among several walls. `gpusticky/stepping/routines/contacts.py` is the same in NumPy. It describes the
// method, and declares the inputs, the results and the constants.
//
// A geometry G has N coordinates and M walls, of which SLOTS can be pinned at once. It gives:
//
//     in                      the `StepInputs`
//     gap(j, x)               wall j's gap at x
//     push(j, middle, mu, x)  adds to x the push mu, in wall j's direction at `middle`
//     gram(j, k)              wall j's normal times wall k's direction, at the start of the step
//     couples(j, k)           false if that is known to be 0
//     most_variance(j)        a bound on the variance of the gap in a step
//     gap_move(j, ...)        the gap's `GapMove`, once the other pinned walls hold
//     kept(j, move)           the wall's own rule, as a `Kept`
//     has_own_move(j)         the lanes in which the free move is not the one that decides the wall
//     is_link(j)              the lanes that must not leave the wall
//     miss()                  by how much a projection may miss
//
// IS_SYMMETRIC says that its Gram matrix is, NEEDS_WEIGHTS that `gap_move` reads the weights, and SUMS_BY_WALL that
// sums over the pinned walls go in the walls' order and not in that of their slots. Its Sizes are those of the results.

// Euler's step of a gap, as the bridge rule takes it: y* and s.
template <class R> struct GapMove {
    R free;
    R width;
};

// The chance that a path ends off a wall, and its gap if it does.
template <class R> struct Kept {
    R chance;
    R gap;
};

// Where a refused step ends: at its start. But a free move that is not finite stays so, and is noticed.
template <class R> INLINE R refused_place(R start, R free) { return mul_add(free, R(0), start); }

// The path is at x = z + the sum of mu[j] d[j], with z the free move and d[j] wall j's direction. A projection finds
// the mu that bring the pinned walls' gaps to their targets.
template <class G, class R> struct Contacts {
    static constexpr int N = G::N;
    static constexpr int M = G::M;
    static constexpr bool REPORTS_MEETINGS = G::Sizes::SHARES > 0;
    using Results = StepResults<typename G::Sizes, R>;

    const G& geometry;
    Pinned<G, R> pinned;
    R x[N];
    R gap[M];
    R target[M];
    R mu[M];
    R share[REPORTS_MEETINGS ? M : 1];  // of the step that had passed when each wall was first met
    Mask<R> sticks[M];
    Mask<R> is_wanted[M];  // among the pinned walls
    Mask<R> is_dependent[M];
    Mask<R> is_refused = never<R>();

    INLINE explicit Contacts(const G& given) : geometry(given), pinned(given) {}

    // The whole step: passes that decide and then project, until one moves no lane.
    INLINE void step(const Results& out) {
        start();
        for (int pass = 0; pass < MOST_PASSES; ++pass) {
            for (int j = 0; j < M; ++j) {
                decide(j, pass);
            }
            Mask<R> is_unprojected = never<R>();
            if (pass == 0) {
                is_unprojected = drop_linear_projection();
            }
            const Mask<R> has_changed = either(repin(), is_unprojected);
            const bool has_moved = project(has_changed);
            if (has_moved) {
                for (int j = 0; j < M; ++j) {
                    gap[j] = geometry.gap(j, x);
                }
            } else if (pass != 0) {
                break;
            }
        }
        finish(out);
    }

    // Pins the walls that the path starts on, and takes mu from the linear projection of z on them.
    INLINE void start() {
        R misses[M];
        for (int i = 0; i < N; ++i) {
            x[i] = geometry.in.free(i);
        }
        for (int j = 0; j < M; ++j) {
            gap[j] = geometry.gap(j, x);
            misses[j] = -gap[j];
            mu[j] = R(0);
            target[j] = R(0);
            is_wanted[j] = geometry.in.before(j) == R(0);
            sticks[j] = is_wanted[j];
            if constexpr (REPORTS_MEETINGS) {
                share[j] = R(NOT_MET);
            }
        }
        repin();
        pinned.correct(mu, misses, always<R>());
    }

    // The linear projection served only to decide, and has not moved x. Returns the lanes that had one.
    INLINE Mask<R> drop_linear_projection() {
        Mask<R> had_one = never<R>();
        for (int j = 0; j < M; ++j) {
            mu[j] = R(0);
            had_one = either(had_one, pinned.is_pinned[j]);
        }
        return had_one;
    }

    // Wall j's gap, had it not acted. At first x is still z, and mu is its linear projection.
    INLINE R free_gap(int j, R own_diagonal, bool is_first) const {
        R free = gap[j];
        // With `is_first` tested outside it, NVRTC would unroll this loop, and the kernel would grow.
        for (int n = 0; is_first && n < pinned.size(); ++n) {
            const int other = pinned.wall_of(pinned.at(n));
            if (other != j && geometry.couples(j, other)) {
                free = mul_add(geometry.gram(j, other), mu[other], free);
            }
        }
        const R without_own_push = target[j] - mu[j] * own_diagonal;
        return select(pinned.is_pinned[j], without_own_push, free);
    }

    // The lanes in which this pass decides wall j: at first all, and later those that have gone beyond it.
    INLINE Mask<R> lanes_to_decide(int j, int pass, R free, const Mask<R>& is_pinned) const {
        if (pass < FULL_PASSES) {
            return always<R>();
        }
        return unless(free < R(0), either(is_pinned, is_dependent[j]));
    }

    // Chooses whether wall j sticks, whether it is to be pinned, and at what gap.
    LOOPED void decide(int j, int pass) {
        const Mask<R> is_pinned = pinned.is_pinned[j];
        const int slot = pinned.slot[j];
        // Where it is pinned: what is left of its diagonal entry once the other pinned walls hold.
        R own_diagonal = R(0);
        if (slot >= 0) {
            own_diagonal = select(is_pinned, R(1) / pinned.inverse[slot][slot], R(0));
        }
        const R free = free_gap(j, own_diagonal, pass == 0);
        const Mask<R> lanes = lanes_to_decide(j, pass, free, is_pinned);
        const R product = geometry.in.before(j) * free;
        const Mask<R> is_near = both(lanes, not_above(product, R(FAR) * geometry.most_variance(j)));

        sticks[j] = unless(sticks[j], lanes);
        is_wanted[j] = unless(is_wanted[j], lanes);
        if constexpr (REPORTS_MEETINGS) {
            share[j] = select(lanes, R(NOT_MET), share[j]);
        }
        if (!any(is_near)) {
            return;
        }

        // The same entry in every lane, and the weights with which the pinned walls' normals are taken from its own.
        R diagonal = own_diagonal;
        R down[G::SLOTS];
        R weights[G::SLOTS];
        if (G::NEEDS_WEIGHTS || any(unless(is_near, is_pinned))) {
            diagonal = select(is_pinned, own_diagonal, pinned.border(j, down, weights));
        }
        if (G::NEEDS_WEIGHTS && slot >= 0) {
            weigh_where_pinned(slot, is_pinned, own_diagonal, weights);
        }

        const GapMove<R> move = geometry.gap_move(j, free, diagonal, weights, pinned);
        const Kept<R> kept = geometry.kept(j, move);
        const Mask<R> is_stuck = both(is_near, geometry.in.words(j) > R(2) * kept.chance);
        sticks[j] = either(sticks[j], is_stuck);
        const Mask<R> is_pushed = both(is_near, either(kept.gap > move.free, geometry.has_own_move(j)));
        is_wanted[j] = either(is_wanted[j], either(is_stuck, is_pushed));
        target[j] = select(is_near, select(is_stuck, R(0), kept.gap), target[j]);
        if constexpr (REPORTS_MEETINGS) {
            note_meeting(j, move, is_near);
        }
    }

    // Where the wall in this slot is pinned, its weights are its row of the inverse, over minus its diagonal entry.
    INLINE void weigh_where_pinned(int slot, const Mask<R>& is_pinned, R own_diagonal, R* weights) const {
        for (int n = 0; n < pinned.size(); ++n) {
            const int k = pinned.at(n);
            if (k == slot) {
                weights[k] = R(0);
            } else {
                weights[k] = select(is_pinned, -pinned.inverse[slot][k] * own_diagonal, weights[k]);
            }
        }
    }

    // The word that decides whether a wall sticks also decides whether it was met, so one that sticks was met.
    INLINE void note_meeting(int j, const GapMove<R>& move, const Mask<R>& is_near) {
        const R before = geometry.in.before(j);
        const R chance = meeting_chance(before, move.free, R(1) / move.width);
        const Mask<R> is_met = both(is_near, geometry.in.words(j) > R(2) - R(2) * chance);
        if (any(is_met)) {
            share[j] = select(is_met, meeting_share(before, move.free, move.width), share[j]);
        }
    }

    // Pins the wanted walls and releases the rest. Returns the lanes whose pinned walls have changed.
    INLINE Mask<R> repin() {
        Mask<R> has_changed = never<R>();
        for (int j = 0; j < M; ++j) {
            const Mask<R> is_leaving = unless(pinned.is_pinned[j], is_wanted[j]);
            if (any(is_leaving)) {
                pinned.release(j, is_leaving);
                mu[j] = select(is_leaving, R(0), mu[j]);
                has_changed = either(has_changed, is_leaving);
            }
        }
        for (int j = 0; j < M; ++j) {
            const Mask<R> is_joining = unless(is_wanted[j], pinned.is_pinned[j]);
            if (any(is_joining)) {
                is_dependent[j] = pinned.pin(j, is_joining);
            } else {
                is_dependent[j] = never<R>();
            }
            has_changed = either(has_changed, unless(is_joining, is_dependent[j]));
        }
        return has_changed;
    }

    // Fills in each pinned wall's target less its gap. Returns the lanes in which one of those is too large.
    INLINE Mask<R> measure(R* misses) {
        Mask<R> is_off = never<R>();
        UNROLLED for (int n = 0; n < pinned.size(); ++n) {
            const int j = pinned.wall_of(pinned.at(n));
            misses[j] = select(pinned.is_pinned[j], target[j] - geometry.gap(j, x), R(0));
            const Mask<R> is_met = f_abs(misses[j]) <= geometry.miss();
            is_off = either(is_off, unless(pinned.is_pinned[j], is_met));
        }
        return is_off;
    }

    // Solves x = z + the sum of mu[j] d[j]((z + x) / 2) for the pinned gaps. Returns whether any lane moved.
    LOOPED bool project(const Mask<R>& has_changed) {
        R misses[M];
        R middle[N];
        R next[N];
        Mask<R> is_active = unless(either(measure(misses), has_changed), is_refused);
        const bool has_moved = any(is_active);

        for (int round = 0; round < MOST_ROUNDS && any(is_active); ++round) {
            pinned.correct(mu, misses, is_active);
            for (int i = 0; i < N; ++i) {
                const R free = geometry.in.free(i);
                next[i] = free;
                middle[i] = R(0.5) * (free + x[i]);
            }
            UNROLLED for (int n = 0; n < pinned.size(); ++n) {
                const int j = pinned.wall_of(pinned.at(n));
                geometry.push(j, middle, mu[j], next);
            }
            for (int i = 0; i < N; ++i) {
                x[i] = select(is_active, next[i], x[i]);
            }

            const Mask<R> is_off = measure(misses);
            // An oblique push must be taken at the middle, which the first round does not know yet.
            if (round != 0 || G::IS_SYMMETRIC) {
                is_active = both(is_active, is_off);
            }
        }
        is_refused = either(is_refused, is_active);
        return has_moved;
    }

    // Fills in the results. A step that ends beyond a wall, or that has parted a link, is refused too.
    INLINE void finish(const Results& out) {
        Mask<R> is_singular = never<R>();
        for (int j = 0; j < M; ++j) {
            const R slack = R(SLACK) * geometry.miss();
            const Mask<R> is_apart = gap[j] > slack;
            const Mask<R> is_beyond = not_above(gap[j], -slack);  // or NaN
            const Mask<R> is_broken = either(is_beyond, both(is_apart, geometry.is_link(j)));
            is_refused = either(is_refused, is_broken);
            is_singular = either(is_singular, is_dependent[j]);
            const Mask<R> is_on_wall = unless(sticks[j], is_apart);
            gap[j] = select(is_on_wall, R(0), f_max(gap[j], R(LEAST_GAP)));
        }

        for (int i = 0; i < N; ++i) {
            out.place(i) = select(is_refused, refused_place(geometry.in.start(i), geometry.in.free(i)), x[i]);
        }
        for (int j = 0; j < M; ++j) {
            out.gaps(j) = select(is_refused, geometry.in.before(j), gap[j]);
        }
        out.is_refused() = select(is_refused, R(1), R(0));
        out.is_singular() = select(is_singular, R(1), R(0));
        if constexpr (REPORTS_MEETINGS) {
            for (int j = 0; j < M; ++j) {
                out.shares(j) = select(is_refused, R(NOT_MET), share[j]);
            }
        }
    }
};
