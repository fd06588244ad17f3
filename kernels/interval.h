// A component's two walls, as the steps see them. `gpusticky/stepping/routines/interval.py` is the same in NumPy.
//
// R is a number on the GPU and a pack of SIMD lanes on the CPU. The compilers are told not to fuse
// operations on their own, so a path rounds the same way in every loop that computes it.

enum Kind { OPEN, MIRROR, STICKY, VANISHING };

// The kinds are known when compiling, so a wall that is not there costs nothing. A lower wall is at 0.
template <Kind LOWER, Kind UPPER> struct Walls {
    static constexpr Kind lower = LOWER, upper = UPPER;
    static constexpr bool sticky = LOWER == STICKY || UPPER == STICKY;
    static constexpr bool closed = LOWER != OPEN && UPPER != OPEN;
};

// A point, seen from the wall of one kind. If both are of it, from the upper one where `at_top`.
template <class W, Kind KIND, class R> struct FromWall {
    static constexpr bool BOTH = W::lower == KIND && W::upper == KIND;
    Mask<R> at_top;
    R y, wall;

    INLINE FromWall(R x, R upper, Mask<R> prefer_upper) : at_top(prefer_upper), y(of(x, upper - x)), wall(of(R(0), upper)) {}

    INLINE R of(R lower, R upper) const {
        if constexpr (BOTH) return select(at_top, upper, lower);
        else return W::upper == KIND ? upper : lower;
    }

    INLINE R inward(R d) const { return of(d, -d); }

    // `value` if the wall is the one on this side, and otherwise 0.
    template <int SIDE> INLINE R only(R value) const { return SIDE ? of(R(0), value) : of(value, R(0)); }
};

// Mirrors back across the lower wall, then across the upper.
template <class W, class R> INLINE R fold(R x, R upper) {
    if constexpr (W::lower != OPEN) x = f_abs(x);
    if constexpr (W::upper != OPEN) x = f_min(upper + upper - x, x);
    return x;
}
