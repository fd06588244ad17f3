// A path between launches, and what it is worth. The host writes the functions `start`, `step`, `outcomes` and
// `placements` from the problem's trees, and defines the counts in capitals.

constexpr int at_least_one(int count) { return count > 0 ? count : 1; }

// The ROUND steps of a round use up this many Philox blocks.
constexpr int BLOCKS = WORDS * ROUND / 4;

template <class S, int N> struct Numbers { S c[at_least_one(N)]; };

// The components come first, then the scheme's own rows, the sums along the path, and the parameters.
template <class R> struct Path {
    R row[ROWS];

    // As the array `state` holds it.
    template <class S> INLINE void resume(const Launch& launch, const S* state) {
        UNROLLED for (int i = 0; i < ROWS; ++i) row[i] = load<R>(state + u64(i) * launch.stride);
    }

    INLINE void suspend(const Launch& launch, Scalar<R>* state, int rows = ROWS) const {
        UNROLLED for (int i = 0; i < rows; ++i) store(state + u64(i) * launch.stride, row[i]);
    }
};

// Stores the first TRACED rows after every `launch.every`-th step.
struct Recorder {
    unsigned wait;
    u64 kept = 0;

    INLINE explicit Recorder(const Launch& launch) : wait(TRACE ? launch.every - launch.begin % launch.every : 0) {}

    template <class R> INLINE void after_step(const Path<R>& path, const Launch& launch, Scalar<R>* trace) {
        if (!TRACE) return;
        --wait;
        if (wait > 0) return;
        path.suspend(launch, trace + launch.stride * TRACED * kept, TRACED);
        ++kept;
        wait = launch.every;
    }
};

// The block of the generator that holds the i-th four words with which a path's outcomes draw their flags.
INLINE unsigned closing_block(int i) { return FIRST_CLOSING_BLOCK - i; }

// The same, for the words of a random start.
INLINE unsigned opening_block(int i) { return FIRST_OPENING_BLOCK - i; }
