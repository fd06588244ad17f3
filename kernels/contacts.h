// One step among several walls. `gpusticky/stepping/routines/contacts.py` is the same in NumPy, and describes the method.
//
// A geometry G has N coordinates and M walls. It gives their gaps, the directions in which they push, their Gram
// matrix at the start of the step, and where a path ends if it is kept off each.

constexpr int MOST_ROUNDS = 40, MOST_PASSES = 8;
constexpr double LEAST_PIVOT = 1e-4, LEAST_GAP = 1e-30, SLACK = 5, NOT_MET = 2;

template <class R> INLINE Mask<R> never() { return R(0) < R(0); }

// The chance that a path ends off a wall, and its gap if it does.
template <class R> struct Kept { R chance, gap; };

// The inverse of the Gram matrix of the pinned walls. A lane has zeros for a wall that it has not pinned.
//
// Where lanes are stepped together, each wall has a slot of its own, so that a path's sums have the same order
// whatever its neighbours do. A lone path takes slots as it needs them.
template <class G, class R> struct Pinned {
    static constexpr int K = G::SLOTS;
    static constexpr bool IS_FULL = K == G::M && K <= 15;  // with few walls, loops of a fixed length beat a list
    const G& geometry;
    R inverse[K][K];
    Mask<R> is_pinned[G::M];
    int slot[G::M], wall[K], used[K], count = 0;  // `used` lists the slots in use, in order

    INLINE explicit Pinned(const G& given) : geometry(given) {
        for (int j = 0; j < G::M; ++j) is_pinned[j] = never<R>(), slot[j] = IS_FULL ? j : -1;
        for (int j = 0; IS_FULL && j < K; ++j) for (int k = 0; k < K; ++k) inverse[j][k] = R(0);
    }

    INLINE int size() const { return IS_FULL ? K : count; }
    INLINE int at(int n) const { return IS_FULL ? n : used[n]; }
    INLINE int wall_of(int k) const { return K == G::M ? k : wall[k]; }

    // By slot: `down` is the inverse times wall j's column of the Gram matrix, and `across` its row times the inverse.
    // The result is what is left of its diagonal entry once the pinned walls hold.
    LOOPED R border(int j, R* down, R* across) const {
        R left = geometry.gram(j, j);
        UNROLLED for (int n = 0; n < size(); ++n) down[at(n)] = across[at(n)] = R(0);
        for (int m = 0; m < size(); ++m) {
            const int k = at(m);
            if (wall_of(k) == j || !geometry.couples(j, wall_of(k))) continue;
            const R row = geometry.gram(j, wall_of(k)), column = G::IS_SYMMETRIC ? row : geometry.gram(wall_of(k), j);
            UNROLLED for (int n = 0; n < size(); ++n) across[at(n)] = mul_add(row, inverse[k][at(n)], across[at(n)]);
            if constexpr (!G::IS_SYMMETRIC) {
                UNROLLED for (int n = 0; n < size(); ++n) down[at(n)] = mul_add(inverse[at(n)][k], column, down[at(n)]);
            }
        }
        for (int m = 0; m < size(); ++m) {
            const int k = at(m);
            if constexpr (G::IS_SYMMETRIC) down[k] = across[k];
            if (wall_of(k) != j && geometry.couples(j, wall_of(k))) left = mul_add(-geometry.gram(j, wall_of(k)), down[k], left);
        }
        return left;
    }

    INLINE void add_product(const R* down, const R* across, R factor) {
        for (int m = 0; m < size(); ++m) {
            const R scaled = down[at(m)] * factor;
            R* row = inverse[at(m)];
            UNROLLED for (int n = 0; n < size(); ++n) row[at(n)] = mul_add(scaled, across[at(n)], row[at(n)]);
        }
    }

    INLINE int free_slot() const {
        static_assert(K == G::M || K <= 64);
        u64 taken = 0;
        for (int n = 0; n < count; ++n) taken |= u64(1) << used[n];
        int k = 0;
        while (taken >> k & 1) ++k;
        return k;
    }

    INLINE bool take_slot(int j) {
        if (IS_FULL || slot[j] >= 0) return true;
        if (count == K) return false;
        const int k = K == G::M ? j : free_slot();
        int at = count++;
        for (; at && (G::SUMS_BY_WALL ? wall[used[at - 1]] > j : used[at - 1] > k); --at) used[at] = used[at - 1];
        used[at] = slot[j] = k, wall[k] = j;
        for (int n = 0; n < count; ++n) inverse[k][used[n]] = inverse[used[n]][k] = R(0);
        return true;
    }

    // Returns the lanes in which wall j depends on those already pinned, and so is left out.
    LOOPED Mask<R> pin(int j, const Mask<R>& lanes) {
        if (!take_slot(j)) return lanes;
        R down[K], across[K];
        const R pivot = border(j, down, across);
        const Mask<R> fits = both(lanes, pivot >= R(LEAST_PIVOT) * geometry.gram(j, j));
        down[slot[j]] = across[slot[j]] = R(-1);
        add_product(down, across, select(fits, R(1) / pivot, R(0)));
        is_pinned[j] = either(is_pinned[j], fits);
        drop_if_idle(j);
        return unless(lanes, fits);
    }

    LOOPED void release(int j, const Mask<R>& lanes) {
        const int k = slot[j];
        R down[K], across[K];
        UNROLLED for (int n = 0; n < size(); ++n) down[at(n)] = inverse[at(n)][k], across[at(n)] = inverse[k][at(n)];
        add_product(down, across, select(lanes, R(-1) / down[k], R(0)));
        for (int n = 0; n < size(); ++n) {
            inverse[k][at(n)] = select(lanes, R(0), inverse[k][at(n)]);
            inverse[at(n)][k] = select(lanes, R(0), inverse[at(n)][k]);
        }
        is_pinned[j] = unless(is_pinned[j], lanes);
        drop_if_idle(j);
    }

    INLINE void drop_if_idle(int j) {
        if (IS_FULL || any(is_pinned[j])) return;
        int kept = 0;
        for (int n = 0; n < count; ++n) if (used[n] != slot[j]) used[kept++] = used[n];
        count = kept, slot[j] = -1;
    }

    // By wall: adds the inverse times `misses` to `mu`, in these lanes.
    INLINE void correct(R* mu, const R* misses, const Mask<R>& lanes) const {
        for (int m = 0; m < size(); ++m) {
            R sum = R(0);
            UNROLLED for (int n = 0; n < size(); ++n) sum = mul_add(inverse[at(m)][at(n)], misses[wall_of(at(n))], sum);
            mu[wall_of(at(m))] = mu[wall_of(at(m))] + select(lanes, sum, R(0));
        }
    }
};

template <class G, class R> struct Contacts {
    static constexpr int N = G::N, M = G::M;
    const G& geometry;
    Pinned<G, R> pinned;
    R x[N], gap[M], target[M], mu[M];
    R share[G::REPORTS_MEETINGS ? M : 1];  // of the step that had passed when each wall was first met
    Mask<R> sticks[M], wanted[M], is_dependent[M], is_refused = never<R>();

    INLINE explicit Contacts(const G& given) : geometry(given), pinned(given) {}

    // Wall j's gap, had it not acted. At first x is the free move, and `mu` its linear projection.
    INLINE R free_gap(int j, R own_variance, bool is_first) const {
        R free = gap[j];
        for (int n = 0; is_first && n < pinned.size(); ++n) {
            const int k = pinned.wall_of(pinned.at(n));
            if (k != j && geometry.couples(j, k)) free = mul_add(geometry.gram(j, k), mu[k], free);
        }
        return select(pinned.is_pinned[j], target[j] - mu[j] * own_variance, free);
    }

    LOOPED void decide(int j, int pass) {
        const Mask<R> is_pinned = pinned.is_pinned[j];
        const int k = pinned.slot[j];
        R left = k < 0 ? R(0) : select(is_pinned, R(1) / pinned.inverse[k][k], R(0));
        R free = free_gap(j, left, pass == 0);
        const Mask<R> lanes = pass < 2 ? not_above(R(0), R(0)) : unless(free < R(0), either(is_pinned, is_dependent[j]));
        const Mask<R> is_near = both(lanes, not_above(geometry.before(j) * free, R(8) * geometry.most_variance(j)));
        sticks[j] = unless(sticks[j], lanes), wanted[j] = unless(wanted[j], lanes);
        if constexpr (G::REPORTS_MEETINGS) share[j] = select(lanes, R(NOT_MET), share[j]);
        if (!any(is_near)) return;

        // The weights with which the pinned walls' normals are taken from its own.
        R down[G::SLOTS], weights[G::SLOTS];
        if (G::NEEDS_WEIGHTS || any(unless(is_near, is_pinned))) {
            const R own = left;
            left = select(is_pinned, own, pinned.border(j, down, weights));
            for (int n = 0; G::NEEDS_WEIGHTS && k >= 0 && n < pinned.size(); ++n) {
                const int i = pinned.at(n);
                weights[i] = i == k ? R(0) : select(is_pinned, -pinned.inverse[k][i] * own, weights[i]);
            }
        }
        const R width = geometry.width(j, left, weights, pinned, free);
        const Kept<R> kept = geometry.kept(j, free, width);
        const Mask<R> stuck = both(is_near, geometry.word(j) > R(2) * kept.chance);
        sticks[j] = either(sticks[j], stuck);
        wanted[j] = either(wanted[j], either(stuck, both(is_near, either(kept.gap > free, geometry.has_own_move(j)))));
        target[j] = select(is_near, select(stuck, R(0), kept.gap), target[j]);
        if constexpr (G::REPORTS_MEETINGS) note_meeting(j, free, width, is_near);
    }

    INLINE void note_meeting(int j, R free, R width, const Mask<R>& is_near) {
        const R before = geometry.before(j);
        const R chance = meeting_chance(before, free, R(1) / width);
        const Mask<R> is_met = both(is_near, geometry.word(j) > R(2) - R(2) * chance);
        if (any(is_met)) share[j] = select(is_met, meeting_share(before, free, width), share[j]);
    }

    // Returns the lanes whose pinned walls have changed.
    INLINE Mask<R> repin() {
        Mask<R> changed = never<R>();
        for (int j = 0; j < M; ++j) {
            const Mask<R> leaving = unless(pinned.is_pinned[j], wanted[j]);
            if (any(leaving)) pinned.release(j, leaving), mu[j] = select(leaving, R(0), mu[j]), changed = either(changed, leaving);
        }
        for (int j = 0; j < M; ++j) {
            const Mask<R> joining = unless(wanted[j], pinned.is_pinned[j]);
            is_dependent[j] = any(joining) ? pinned.pin(j, joining) : never<R>();
            changed = either(changed, unless(joining, is_dependent[j]));
        }
        return changed;
    }

    // The lanes in which a pinned gap misses its target.
    INLINE Mask<R> measure(R* misses) {
        Mask<R> is_off = never<R>();
        UNROLLED for (int n = 0; n < pinned.size(); ++n) {
            const int j = pinned.wall_of(pinned.at(n));
            misses[j] = select(pinned.is_pinned[j], target[j] - geometry.gap(j, x), R(0));
            is_off = either(is_off, unless(pinned.is_pinned[j], f_abs(misses[j]) <= geometry.miss()));
        }
        return is_off;
    }

    // Solves x = z + sum of mu d((z + x) / 2) for the pinned gaps. Returns whether any lane moved.
    LOOPED bool project(const Mask<R>& changed) {
        R misses[M], middle[N], next[N];
        Mask<R> active = unless(either(measure(misses), changed), is_refused);
        const bool moves = any(active);
        for (int round = 0; round < MOST_ROUNDS && any(active); ++round) {
            pinned.correct(mu, misses, active);
            for (int i = 0; i < N; ++i) next[i] = geometry.free(i), middle[i] = R(0.5) * (next[i] + x[i]);
            UNROLLED for (int n = 0; n < pinned.size(); ++n) {
                const int j = pinned.wall_of(pinned.at(n));
                geometry.push(j, middle, mu[j], next);
            }
            for (int i = 0; i < N; ++i) x[i] = select(active, next[i], x[i]);
            const Mask<R> is_off = measure(misses);
            if (round || G::IS_SYMMETRIC) active = both(active, is_off);  // an oblique push must be taken at the middle
        }
        is_refused = either(is_refused, active);
        return moves;
    }

    INLINE void start() {
        R misses[M];
        for (int i = 0; i < N; ++i) x[i] = geometry.free(i);
        for (int j = 0; j < M; ++j) {
            gap[j] = geometry.gap(j, x), misses[j] = -gap[j], target[j] = mu[j] = R(0);
            sticks[j] = wanted[j] = geometry.before(j) == R(0);
            if constexpr (G::REPORTS_MEETINGS) share[j] = R(NOT_MET);
        }
        repin();
        pinned.correct(mu, misses, not_above(R(0), R(0)));
    }

    // Fills `out` with the coordinates, the gaps, whether the step was refused, and whether a wall was dependent. The
    // shares follow, if they are wanted.
    INLINE void step(R* out) {
        start();
        for (int pass = 0; pass < MOST_PASSES; ++pass) {
            for (int j = 0; j < M; ++j) decide(j, pass);
            Mask<R> is_unprojected = never<R>();
            for (int j = 0; pass == 0 && j < M; ++j) mu[j] = R(0), is_unprojected = either(is_unprojected, pinned.is_pinned[j]);
            if (!project(either(repin(), is_unprojected))) {
                if (pass) break;
                continue;
            }
            for (int j = 0; j < M; ++j) gap[j] = geometry.gap(j, x);
        }
        Mask<R> is_singular = never<R>();
        for (int j = 0; j < M; ++j) {
            const R slack = R(SLACK) * geometry.miss();
            const Mask<R> is_apart = gap[j] > slack;
            is_refused = either(is_refused, either(not_above(gap[j], -slack), both(is_apart, geometry.is_link(j))));
            is_singular = either(is_singular, is_dependent[j]);
            gap[j] = select(unless(sticks[j], is_apart), R(0), f_max(gap[j], R(LEAST_GAP)));
        }
        // A free move that is not finite stays so, and is noticed.
        for (int i = 0; i < N; ++i) out[i] = select(is_refused, mul_add(geometry.free(i), R(0), geometry.start(i)), x[i]);
        for (int j = 0; j < M; ++j) out[N + j] = select(is_refused, geometry.before(j), gap[j]);
        out[N + M] = select(is_refused, R(1), R(0));
        out[N + M + 1] = select(is_singular, R(1), R(0));
        if constexpr (G::REPORTS_MEETINGS) {
            for (int j = 0; j < M; ++j) out[N + M + 2 + j] = select(is_refused, R(NOT_MET), share[j]);
        }
    }
};

// The inputs that every geometry begins with.
template <int COORDINATES, int WALL_COUNT, class R> struct StepInputs {
    static constexpr int N = COORDINATES, M = WALL_COUNT, COMMON = 2 * N + 2 * M;
    static constexpr bool SUMS_BY_WALL = false;  // whether pinned walls are summed in their own order, not their slots'
    static constexpr bool REPORTS_MEETINGS = false;  // whether a step tells when each wall was first met
    const R* in;

    INLINE R start(int i) const { return in[i]; }
    INLINE R free(int i) const { return in[N + i]; }
    INLINE R before(int j) const { return in[2 * N + j]; }  // the gap at the start, which is 0 on the wall
    INLINE R word(int j) const { return in[2 * N + M + j]; }
};
