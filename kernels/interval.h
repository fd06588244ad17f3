// A component's two walls, as the steps see them. `gpusticky/stepping/routines/interval.py` is the same in NumPy.
//
// R is a number on the GPU and a pack of SIMD lanes on the CPU. The compilers are told not to fuse
// operations on their own, so a path rounds the same way in every loop that computes it.

// The kinds are known when compiling, so a wall that is not there costs nothing. A lower wall is at 0.
template <Kind LOWER, Kind UPPER> struct Walls {
    static constexpr Kind lower = LOWER;
    static constexpr Kind upper = UPPER;
    static constexpr bool sticky = LOWER == STICKY || UPPER == STICKY;
    static constexpr bool closed = LOWER != OPEN && UPPER != OPEN;
};

// The kind of the wall on one side.
template <class W, int SIDE> constexpr Kind KIND_ON_SIDE = SIDE == UPPER_SIDE ? W::upper : W::lower;

// A point, seen from the wall of one kind. If both are of it, from the upper one where `at_top`.
template <class W, Kind KIND, class R> struct FromWall {
    Mask<R> at_top;
    R y;     // the distance to that wall
    R wall;  // its place

    INLINE FromWall(R x, R upper, Mask<R> prefer_upper)
        : at_top(prefer_upper), y(of(x, upper - x)), wall(of(R(0), upper)) {}

    // The value that belongs to this wall.
    INLINE R of(R lower, R upper) const {
        if constexpr (W::lower == KIND && W::upper == KIND) {
            return select(at_top, upper, lower);
        } else if constexpr (W::upper == KIND) {
            return upper;
        } else {
            return lower;
        }
    }

    // The move d, as a change of the distance.
    INLINE R inward(R d) const { return of(d, -d); }

    // `value` if the wall is the one on this side, and otherwise 0.
    template <int SIDE> INLINE R only(R value) const {
        if constexpr (SIDE == UPPER_SIDE) {
            return of(R(0), value);
        } else {
            return of(value, R(0));
        }
    }
};

// Mirrors back across the lower wall, then across the upper.
template <class W, class R> INLINE R fold(R x, R upper) {
    if constexpr (W::lower != OPEN) {
        x = f_abs(x);
    }
    if constexpr (W::upper != OPEN) {
        x = f_min(upper + upper - x, x);
    }
    return x;
}
