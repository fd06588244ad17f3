// The walls that a projection holds a path to. `gpusticky/stepping/routines/pinned.py` is the same in NumPy, and has
// the formulas.
//
// B is the inverse of the Gram matrix of the pinned walls. A lane has zeros in it for a wall that it has not pinned.
//
// B is stored by slot, and a wall has a slot while any lane has it pinned. Where lanes are stepped together, wall j
// always has slot j, so that a path's sums have the same order whatever its neighbours do. A lone path takes slots as
// it needs them. In this file j is a wall, k is a slot, and m and n count through the slots in use.

// The masks with no lane, and with every lane.
template <class R> INLINE Mask<R> never() { return R(0) < R(0); }
template <class R> INLINE Mask<R> always() { return not_above(R(0), R(0)); }

constexpr int NO_SLOT = -1;

// Up to this many walls, which is six particles, loops over every slot beat a list of those in use.
constexpr int MOST_WALLS_UNLISTED = 15;

// G is a geometry, as `contacts.h` describes it.
template <class G, class R> struct Pinned {
    static constexpr int SLOTS = G::SLOTS;
    static constexpr bool HAS_OWN_SLOTS = SLOTS == G::M;
    static constexpr bool USES_ALL_SLOTS = HAS_OWN_SLOTS && SLOTS <= MOST_WALLS_UNLISTED;

    const G& geometry;
    R inverse[SLOTS][SLOTS];
    Mask<R> is_pinned[G::M];
    int slot[G::M];   // of each wall, or NO_SLOT
    int wall[SLOTS];  // in each slot
    int used[SLOTS];  // the slots in use, in the order of the sums
    int count = 0;    // of those

    INLINE explicit Pinned(const G& given) : geometry(given) {
        for (int j = 0; j < G::M; ++j) {
            is_pinned[j] = never<R>();
            slot[j] = USES_ALL_SLOTS ? j : NO_SLOT;
        }
        if constexpr (USES_ALL_SLOTS) {
            for (int row = 0; row < SLOTS; ++row) {
                for (int column = 0; column < SLOTS; ++column) {
                    inverse[row][column] = R(0);
                }
            }
        }
    }

    // How many slots are in use, the n-th of them, and the wall in slot k.
    INLINE int size() const { return USES_ALL_SLOTS ? SLOTS : count; }
    INLINE int at(int n) const { return USES_ALL_SLOTS ? n : used[n]; }
    INLINE int wall_of(int k) const { return HAS_OWN_SLOTS ? k : wall[k]; }

    // Fills in `down`, which is B times wall j's column of the Gram matrix, and `across`, its row times B. Both go by
    // slot. Returns the pivot: what is left of its diagonal entry once the pinned walls hold.
    LOOPED R border(int j, R* down, R* across) const {
        R pivot = geometry.gram(j, j);
        UNROLLED for (int n = 0; n < size(); ++n) {
            across[at(n)] = R(0);
            down[at(n)] = R(0);
        }

        for (int m = 0; m < size(); ++m) {
            const int k = at(m);
            const int other = wall_of(k);
            if (other == j || !geometry.couples(j, other)) {
                continue;
            }
            const R in_row = geometry.gram(j, other);
            const R in_column = G::IS_SYMMETRIC ? in_row : geometry.gram(other, j);
            UNROLLED for (int n = 0; n < size(); ++n) {
                across[at(n)] = mul_add(in_row, inverse[k][at(n)], across[at(n)]);
            }
            if constexpr (!G::IS_SYMMETRIC) {
                UNROLLED for (int n = 0; n < size(); ++n) {
                    down[at(n)] = mul_add(inverse[at(n)][k], in_column, down[at(n)]);
                }
            }
        }

        for (int m = 0; m < size(); ++m) {
            const int k = at(m);
            if constexpr (G::IS_SYMMETRIC) {
                down[k] = across[k];
            }
            const int other = wall_of(k);
            if (other != j && geometry.couples(j, other)) {
                pivot = mul_add(-geometry.gram(j, other), down[k], pivot);
            }
        }
        return pivot;
    }

    // Adds `factor` times the outer product of `down` and `across` to B.
    INLINE void add_product(const R* down, const R* across, R factor) {
        for (int m = 0; m < size(); ++m) {
            const R scaled = down[at(m)] * factor;
            R* row = inverse[at(m)];
            UNROLLED for (int n = 0; n < size(); ++n) {
                row[at(n)] = mul_add(scaled, across[at(n)], row[at(n)]);
            }
        }
    }

    // The lowest slot that is not in use.
    INLINE int free_slot() const {
        static_assert(HAS_OWN_SLOTS || SLOTS <= 64, "each slot needs a bit");
        u64 taken = 0;
        for (int n = 0; n < count; ++n) {
            taken |= u64(1) << used[n];
        }
        int k = 0;
        while ((taken >> k) & 1) {
            ++k;
        }
        return k;
    }

    // Whether the n-th slot in use comes after wall j, in slot k, in the order of the sums.
    INLINE bool comes_after(int n, int j, int k) const {
        if constexpr (G::SUMS_BY_WALL) {
            return wall[used[n]] > j;
        }
        return used[n] > k;
    }

    // Gives wall j a slot, with zeros in B, unless it has one. Returns false if none is left.
    INLINE bool take_slot(int j) {
        if (USES_ALL_SLOTS || slot[j] >= 0) {
            return true;
        }
        if (count == SLOTS) {
            return false;
        }
        const int k = HAS_OWN_SLOTS ? j : free_slot();

        int place = count;
        ++count;
        while (place != 0 && comes_after(place - 1, j, k)) {
            used[place] = used[place - 1];
            --place;
        }
        slot[j] = k;
        used[place] = k;
        wall[k] = j;

        for (int n = 0; n < count; ++n) {
            inverse[used[n]][k] = R(0);
            inverse[k][used[n]] = R(0);
        }
        return true;
    }

    // Frees wall j's slot if no lane has it pinned.
    INLINE void drop_if_idle(int j) {
        if (USES_ALL_SLOTS || any(is_pinned[j])) {
            return;
        }
        int kept = 0;
        for (int n = 0; n < count; ++n) {
            if (used[n] != slot[j]) {
                used[kept] = used[n];
                ++kept;
            }
        }
        count = kept;
        slot[j] = NO_SLOT;
    }

    // Pins wall j in these lanes. Returns those in which it depends on the walls already pinned, and so is left out.
    LOOPED Mask<R> pin(int j, const Mask<R>& lanes) {
        if (!take_slot(j)) {
            return lanes;
        }
        R down[SLOTS];
        R across[SLOTS];
        const R pivot = border(j, down, across);
        const Mask<R> fits = both(lanes, pivot >= R(LEAST_PIVOT) * geometry.gram(j, j));

        across[slot[j]] = R(-1);
        down[slot[j]] = R(-1);
        add_product(down, across, select(fits, R(1) / pivot, R(0)));
        is_pinned[j] = either(is_pinned[j], fits);
        drop_if_idle(j);
        return unless(lanes, fits);
    }

    // Releases wall j in these lanes, which have it pinned.
    LOOPED void release(int j, const Mask<R>& lanes) {
        const int k = slot[j];
        R down[SLOTS];
        R across[SLOTS];
        UNROLLED for (int n = 0; n < size(); ++n) {
            down[at(n)] = inverse[at(n)][k];
            across[at(n)] = inverse[k][at(n)];
        }
        add_product(down, across, select(lanes, R(-1) / down[k], R(0)));

        // The update leaves only rounding in this wall's row and column.
        for (int n = 0; n < size(); ++n) {
            inverse[k][at(n)] = select(lanes, R(0), inverse[k][at(n)]);
            inverse[at(n)][k] = select(lanes, R(0), inverse[at(n)][k]);
        }
        is_pinned[j] = unless(is_pinned[j], lanes);
        drop_if_idle(j);
    }

    // Adds B times `misses` to `mu`, in these lanes. Both go by wall.
    INLINE void correct(R* mu, const R* misses, const Mask<R>& lanes) const {
        for (int m = 0; m < size(); ++m) {
            R sum = R(0);
            UNROLLED for (int n = 0; n < size(); ++n) {
                sum = mul_add(inverse[at(m)][at(n)], misses[wall_of(at(n))], sum);
            }
            const int j = wall_of(at(m));
            mu[j] = mu[j] + select(lanes, sum, R(0));
        }
    }
};
