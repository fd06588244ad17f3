// What the host passes to a kernel. `gpusticky/backends/arguments.py` builds the same layouts.

// Which walls a loop has to look at. Each has a loop of its own, so an unused wall costs nothing.
enum Walls { NONE_STICKY, HALF_LINE, LOWER_STICKY, BOTH_STICKY };

// The problem at one step size. In each pair the lower wall comes first.
template <class S> struct Setup {
    S x0, upper, h;
    S looseness[2];  // 1 / kappa
    S absorbing[2];  // where the wall is if it absorbs, or else -1
    S observable_jump[2], running_jump[2], discount_jump[2];
    S constant[CONSTANTS];
};

// Steps [begin, end) of `count` paths. `begin` is a multiple of 4, and the paths share `path_high`.
struct Launch {
    unsigned key0, key1, steps, path_low, path_high;
    unsigned count, stride;  // `stride` separates the rows of the state and of the trace
    unsigned begin, end;
    unsigned every;  // a trace keeps the state after each multiple of this many steps
};

// Equal bins from `low` up. The slots are: below, the bins, above, at 0, at the upper wall.
struct Bins { double low, per_length, count; };
