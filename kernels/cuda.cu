// The GPU's entry points. The host defines THREADS, the size of every block, and WALLS_IN_USE.
// As in the functions that the host writes, `c` holds constants and `v` values of 2u, with u uniform.

constexpr int WARP_SIZE = 32;
constexpr unsigned WHOLE_WARP = 0xFFFFFFFFu;  // a bit for each thread
constexpr int OUTCOMES_A_PASS = 8;  // more at once would not fit in registers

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

template <class R> INLINE void draw(R* v, unsigned block, unsigned index, const Launch& launch) {
    const auto words = philox(block, launch.steps, index, launch.path_high, launch.key0, launch.key1);
    UNROLLED for (int j = 0; j < 4; ++j) v[j] = twice_uniform<R>(words.word[j]);
}

// A path's state stays in registers for the whole launch. The float64 work at its end is a kernel of
// its own, so that it takes no registers from this one.
extern "C" __global__ void __launch_bounds__(THREADS)
advance(CONSTANTS(Working, STEP_CONSTANTS), const Launch launch, const Working* __restrict__ clocks,
        Working* state, Working* trace,
        unsigned first  // where steps are dear, a launch takes only the paths from this one to the end of its grid
#if PACKS
        // Stopped paths would leave threads idle. So a launch lists those that are live, for the next to take up.
        , unsigned is_listed, const unsigned* listed, unsigned* live, unsigned* live_count
#endif
) {
    u64 at = first + u64(blockIdx.x) * THREADS + threadIdx.x;
    if (at >= launch.count) return;
#if PACKS
    if (is_listed) at = listed[at];
#endif
    const unsigned index = launch.path_low + unsigned(at);
    Path<Working> path;
    if (HAS_PARAMS || !launch.starts) path.resume(launch, state + at);
    if (launch.starts) {
        Working v[at_least_one(4 * OPENING_BLOCKS)];
        UNROLLED for (int n = 0; n < OPENING_BLOCKS; ++n) draw(v + 4 * n, opening_block(n), index, launch);
        start(path.row, v, NUMBERS);
    }
    auto goes_on = [&] { return !PACKS || path.row[LIVE_ROW] > 0; };
    Recorder recorder(launch);

    // The steps [from, to) of a round.
    auto take = [&](unsigned round, unsigned from, unsigned to) {
        Working v[at_least_one(4 * BLOCKS)];
        UNROLLED for (int n = 0; n < BLOCKS; ++n) draw(v + 4 * n, round * BLOCKS + n, index, launch);
        UNROLLED for (unsigned j = 0; j < ROUND; ++j) {
            if (j < from || j >= to) continue;
            const Working* clock = clocks + u64(round * ROUND + j - launch.begin) * CLOCKS;
            step<WALLS_IN_USE>(path.row, v + j * WORDS, clock, unhoisted(NUMBERS));
            recorder.after_step(path, launch, trace + at);
        }
    };
    unsigned next = launch.begin;  // the first step not yet taken
#pragma unroll 1
    while (next < launch.end && goes_on()) {
        if ((ROUND == 1 || !HEAVY) && next % ROUND == 0) {
#pragma unroll 1
            for (unsigned round = next / ROUND; round < launch.end / ROUND && goes_on(); ++round) {
                take(round, 0, ROUND);
            }
            next = launch.end / ROUND * ROUND;
        }
        if (ROUND > 1 && next < launch.end) {
            const unsigned round = next / ROUND;
            take(round, next % ROUND, launch.end - round * ROUND);
            next = (round + 1) * ROUND;
        }
    }
    path.suspend(launch, state + at);
#if PACKS
    if (goes_on()) live[atomicAdd(live_count, 1u)] = unsigned(at);
#endif
}

// A finished path in float64, and its closing words.
struct Finished {
    Path<double> path;
    double v[at_least_one(4 * CLOSING_BLOCKS)];

    INLINE Finished(const Launch& launch, const Working* state, unsigned at) {
        path.resume(launch, state + at);
        const unsigned index = launch.path_low + at;
        UNROLLED for (int n = 0; n < CLOSING_BLOCKS; ++n) draw(v + 4 * n, closing_block(n), index, launch);
    }
};

// Thread 0 stores the block's two totals. The order of the additions is fixed, so a result repeats exactly.
INLINE void store_totals(double sum, double squares, double* totals) {
    __shared__ double of_warp[THREADS / WARP_SIZE][2];
    for (int offset = WARP_SIZE / 2; offset; offset /= 2) {
        sum += __shfl_down_sync(WHOLE_WARP, sum, offset);
        squares += __shfl_down_sync(WHOLE_WARP, squares, offset);
    }
    if (threadIdx.x % WARP_SIZE == 0) {
        of_warp[threadIdx.x / WARP_SIZE][0] = sum;
        of_warp[threadIdx.x / WARP_SIZE][1] = squares;
    }
    __syncthreads();
    if (threadIdx.x == 0) {
        for (int warp = 1; warp < THREADS / WARP_SIZE; ++warp) {
            sum += of_warp[warp][0];
            squares += of_warp[warp][1];
        }
        totals[0] = sum;
        totals[1] = squares;
    }
    if (OUTCOMES > 1) __syncthreads();  // the next outcome reuses the array
}

// Sums the outcomes from FIRST on, in passes over the paths.
template <int FIRST>
INLINE void sum_outcomes(const double* c, const Launch& launch, double t, const Working* state, double* partial,
                         double* sums) {
    constexpr int COUNT = OUTCOMES - FIRST < OUTCOMES_A_PASS ? OUTCOMES - FIRST : OUTCOMES_A_PASS;
    double first[OUTCOMES], values[OUTCOMES], sum[COUNT] = {}, squares[COUNT] = {};
    const Finished leader(launch, state, 0);
    outcomes(leader.path.row, leader.v, t, c, first);
#pragma unroll 1
    for (unsigned at = blockIdx.x * THREADS + threadIdx.x; at < launch.count; at += gridDim.x * THREADS) {
        const Finished own(launch, state, at);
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
    if constexpr (FIRST + COUNT < OUTCOMES) sum_outcomes<FIRST + COUNT>(c, launch, t, state, partial, sums);
}

// For each outcome, sums[0] = its value on the first path. Each block's sum and sum of squares of its values
// less that one go to `partial`. The shift lets a variance survive a mean far above the spread.
extern "C" __global__ void __launch_bounds__(THREADS)
finish(CONSTANTS(double, END_CONSTANTS), const Launch launch, double t, const Working* state, double* partial,
       double* sums) {
    sum_outcomes<0>(NUMBERS, launch, t, state, partial, sums);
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
histogram(CONSTANTS(double, END_CONSTANTS), const Launch launch, double t, const Working* state, unsigned copies,
          unsigned size, u64* cells) {
    const unsigned at = blockIdx.x * THREADS + threadIdx.x;
    if (at >= launch.count) return;
    double placed[at_least_one(2 * PLACEMENTS)];
    const Finished finished(launch, state, at);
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
