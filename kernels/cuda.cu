// The GPU's entry points. The host defines THREADS, the size of every block, and WALLS_IN_USE.

// A kernel's arguments must fit in 4 KB. More constants than that are read from memory.
#if MANY_CONSTANTS
#define CONSTANTS(S, count) const S* __restrict__ numbers
#define NUMBERS numbers
// The compiler would hoist every constant of a loop into a register, and spill them. It cannot see through this zero.
template <class S> INLINE const S* unhoisted(const S* numbers) {
    u64 zero = 0;
    asm volatile("" : "+l"(zero));
    return numbers + zero;
}
#else
#define CONSTANTS(S, count) const Numbers<S, count> numbers
#define NUMBERS numbers.c
#define unhoisted(numbers) numbers
#endif

template <class R> INLINE void draw(R* v, unsigned block, unsigned index, const Launch& l) {
    const auto words = philox(block, l.steps, index, l.path_high, l.key0, l.key1);
    UNROLLED for (int j = 0; j < 4; ++j) v[j] = twice_uniform<R>(words.word[j]);
}

// A path's state stays in registers for the whole launch. The float64 work at its end is a kernel of
// its own, so that it takes no registers from this one.
extern "C" __global__ void __launch_bounds__(THREADS)
advance(CONSTANTS(Working, STEP_CONSTANTS), const Launch l, const Working* __restrict__ clocks, Working* state, Working* trace,
        unsigned first  // where steps are dear, a launch takes only the paths from this one to the end of its grid
#if PACKS
        // Stopped paths would leave threads idle. So a launch lists those that are live, for the next to take up.
        , unsigned is_listed, const unsigned* listed, unsigned* live, unsigned* live_count
#endif
) {
    u64 at = first + u64(blockIdx.x) * THREADS + threadIdx.x;
    if (at >= l.count) return;
#if PACKS
    if (is_listed) at = listed[at];
#endif
    const unsigned index = l.path_low + unsigned(at);
    Path<Working> path;
    if (HAS_PARAMS || !l.starts) path.resume(l, state + at);
    if (l.starts) {
        Working v[at_least_one(4 * OPENING_BLOCKS)];
        UNROLLED for (int n = 0; n < OPENING_BLOCKS; ++n) draw(v + 4 * n, opening_block(n), index, l);
        start(path.row, v, NUMBERS);
    }
    auto goes_on = [&] { return !PACKS || path.row[LIVE_ROW] > 0; };
    Recorder recorder(l);

    // The steps [from, to) of a round.
    auto take = [&](unsigned round, unsigned from, unsigned to) {
        Working v[at_least_one(4 * BLOCKS)];
        UNROLLED for (int n = 0; n < BLOCKS; ++n) draw(v + 4 * n, round * BLOCKS + n, index, l);
        UNROLLED for (unsigned j = 0; j < ROUND; ++j) {
            if (j < from || j >= to) continue;
            step<WALLS_IN_USE>(path.row, v + j * WORDS, clocks + u64(round * ROUND + j - l.begin) * CLOCKS, unhoisted(NUMBERS));
            recorder.after_step(path, l, trace + at);
        }
    };
    unsigned k = l.begin;
#pragma unroll 1
    while (k < l.end && goes_on()) {
        if ((ROUND == 1 || !HEAVY) && k % ROUND == 0) {
#pragma unroll 1
            for (unsigned round = k / ROUND; round < l.end / ROUND && goes_on(); ++round) take(round, 0, ROUND);
            k = l.end / ROUND * ROUND;
        }
        if (ROUND > 1 && k < l.end) {
            const unsigned round = k / ROUND;
            take(round, k % ROUND, l.end - round * ROUND);
            k = (round + 1) * ROUND;
        }
    }
    path.suspend(l, state + at);
#if PACKS
    if (goes_on()) live[atomicAdd(live_count, 1u)] = unsigned(at);
#endif
}

// A finished path in float64, and its closing words.
struct Finished {
    Path<double> path;
    double v[at_least_one(4 * CLOSING_BLOCKS)];

    INLINE Finished(const Launch& l, const Working* state, unsigned at) {
        path.resume(l, state + at);
        UNROLLED for (int n = 0; n < CLOSING_BLOCKS; ++n) draw(v + 4 * n, closing_block(n), l.path_low + at, l);
    }
};

// Thread 0 stores the block's two totals. The order of the additions is fixed, so a result repeats exactly.
INLINE void store_totals(double a, double b, double* totals) {
    __shared__ double of_warp[THREADS / 32][2];
    for (int offset = 16; offset; offset /= 2) {
        a += __shfl_down_sync(0xFFFFFFFFu, a, offset);
        b += __shfl_down_sync(0xFFFFFFFFu, b, offset);
    }
    if (threadIdx.x % 32 == 0) {
        of_warp[threadIdx.x / 32][0] = a;
        of_warp[threadIdx.x / 32][1] = b;
    }
    __syncthreads();
    if (threadIdx.x == 0) {
        for (int warp = 1; warp < THREADS / 32; ++warp) {
            a += of_warp[warp][0];
            b += of_warp[warp][1];
        }
        totals[0] = a;
        totals[1] = b;
    }
    if (OUTCOMES > 1) __syncthreads();  // the next outcome reuses the array
}

// Sums the outcomes [FIRST, FIRST + 8) and then the rest: more at once would not fit in registers.
template <int FIRST>
INLINE void sum_outcomes(const double* c, const Launch& l, double t, const Working* state, double* partial, double* sums) {
    constexpr int COUNT = OUTCOMES - FIRST < 8 ? OUTCOMES - FIRST : 8;
    double first[OUTCOMES], values[OUTCOMES], sum[COUNT] = {}, squares[COUNT] = {};
    const Finished leader(l, state, 0);
    outcomes(leader.path.row, leader.v, t, c, first);
#pragma unroll 1
    for (unsigned at = blockIdx.x * THREADS + threadIdx.x; at < l.count; at += gridDim.x * THREADS) {
        const Finished own(l, state, at);
        outcomes(own.path.row, own.v, t, c, values);
        UNROLLED for (int n = 0; n < COUNT; ++n) {
            const double value = values[FIRST + n] - first[FIRST + n];
            sum[n] += value;
            squares[n] = mul_add(value, value, squares[n]);
        }
    }
    UNROLLED for (int n = 0; n < COUNT; ++n) {
        store_totals(sum[n], squares[n], partial + 2 * ((FIRST + n) * gridDim.x + blockIdx.x));
        if (blockIdx.x == 0 && threadIdx.x == 0) sums[3 * (FIRST + n)] = first[FIRST + n];
    }
    if constexpr (FIRST + COUNT < OUTCOMES) sum_outcomes<FIRST + COUNT>(c, l, t, state, partial, sums);
}

// For each outcome, sums[0] = its value on the first path. Each block's sum and sum of squares of its values
// less that one go to `partial`. The shift lets a variance survive a mean far above the spread.
extern "C" __global__ void __launch_bounds__(THREADS)
finish(CONSTANTS(double, END_CONSTANTS), const Launch l, double t, const Working* state, double* partial, double* sums) {
    sum_outcomes<0>(NUMBERS, l, t, state, partial, sums);
}

// One block for each outcome adds up what `finish` left, into its sums[1] and sums[2].
extern "C" __global__ void __launch_bounds__(THREADS) gather(const double* partial, unsigned blocks, double* sums) {
    const double* own = partial + 2 * blocks * blockIdx.x;
    double sum = 0;
    double squares = 0;
#pragma unroll 1
    for (unsigned i = threadIdx.x; i < blocks; i += THREADS) {
        sum += own[2 * i];
        squares += own[2 * i + 1];
    }
    store_totals(sum, squares, sums + 3 * blockIdx.x + 1);
}

// Blocks share out `copies` histograms of `size` cells, since half of all paths may want the same cell at once.
extern "C" __global__ void __launch_bounds__(THREADS)
histogram(CONSTANTS(double, END_CONSTANTS), const Launch l, double t, const Working* state, unsigned copies, unsigned size, u64* cells) {
    const unsigned at = blockIdx.x * THREADS + threadIdx.x;
    if (at >= l.count) return;
    double placed[at_least_one(2 * PLACEMENTS)];
    const Finished finished(l, state, at);
    placements(finished.path.row, finished.v, t, NUMBERS, placed);
    u64* own = cells + u64(blockIdx.x % copies) * size;
    UNROLLED for (int n = 0; n < PLACEMENTS; ++n) {
        if (placed[2 * n + 1] >= 1) atomicAdd(own + u64(placed[2 * n]), u64(placed[2 * n + 1]));
    }
}

// One block of the generator, for checking against known answers.
extern "C" __global__ void philox_block(const unsigned* in, unsigned* out) {
    const auto block = philox(in[0], in[1], in[2], in[3], in[4], in[5]);
    for (int j = 0; j < 4; ++j) out[j] = block.word[j];
}
