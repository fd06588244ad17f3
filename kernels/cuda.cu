// The GPU's entry points. The host defines THREADS, the size of every block, and CUDA_WALLS.

// A path's state stays in registers for the whole launch. The float64 work at its end is a kernel of
// its own, so that it takes no registers from this one.
extern "C" __global__ void __launch_bounds__(THREADS)
advance(const Setup<Working> s, const Launch l, Working* state, Working* trace) {
    const u64 at = u64(blockIdx.x) * THREADS + threadIdx.x;
    if (at >= l.count) return;
    const unsigned index = l.path_low + unsigned(at);
    Path<Working> path = resume<CUDA_WALLS, Working>(s, l, state + at);
    Recorder recorder(l);

    auto take = [&](unsigned block, unsigned count) {
        const auto words = philox(block, l.steps, index, l.path_high, l.key0, l.key1);
#pragma unroll
        for (unsigned j = 0; j < 4 && j < count; ++j) {
            advance_path<CUDA_WALLS>(path, twice_uniform<Working>(words.word[j]), s);
            recorder.after_step(path.x, l, trace + at);
        }
    };
#pragma unroll 1
    for (unsigned block = l.begin / 4; block < l.end / 4; ++block) take(block, 4);
    if (l.end % 4) take(l.end / 4, l.end % 4);
    suspend(path, l, state + at);
}

// Thread 0 stores the block's two totals. The order of the additions is fixed, so a result repeats exactly.
INLINE void store_totals(double a, double b, double* totals) {
    __shared__ double of_warp[THREADS / 32][2];
    for (int offset = 16; offset; offset /= 2) {
        a += __shfl_down_sync(0xFFFFFFFFu, a, offset);
        b += __shfl_down_sync(0xFFFFFFFFu, b, offset);
    }
    if (threadIdx.x % 32 == 0) of_warp[threadIdx.x / 32][0] = a, of_warp[threadIdx.x / 32][1] = b;
    __syncthreads();
    if (threadIdx.x == 0) {
        for (int warp = 1; warp < THREADS / 32; ++warp) a += of_warp[warp][0], b += of_warp[warp][1];
        totals[0] = a, totals[1] = b;
    }
}

// sums[0] = the first path's outcome. Each block's sum and sum of squares of the outcomes less that one
// go to `partial`. The shift lets a variance survive a mean far above the spread.
extern "C" __global__ void __launch_bounds__(THREADS)
finish(const Setup<double> s, const Launch l, const Working* state, double* partial, double* sums) {
    const double first = outcome(finished<double>(s, l, state), s);
    double sum = 0, squares = 0;
#pragma unroll 1
    for (u64 at = u64(blockIdx.x) * THREADS + threadIdx.x; at < l.count; at += u64(gridDim.x) * THREADS) {
        const double value = outcome(finished<double>(s, l, state + at), s) - first;
        sum += value;
        squares = mul_add(value, value, squares);
    }
    store_totals(sum, squares, partial + 2 * blockIdx.x);
    if (blockIdx.x == 0 && threadIdx.x == 0) sums[0] = first;
}

// One block adds up what `finish` left, into sums[1] and sums[2].
extern "C" __global__ void __launch_bounds__(THREADS) gather(const double* partial, unsigned blocks, double* sums) {
    double sum = 0, squares = 0;
#pragma unroll 1
    for (unsigned i = threadIdx.x; i < blocks; i += THREADS) sum += partial[2 * i], squares += partial[2 * i + 1];
    store_totals(sum, squares, sums + 1);
}

// Blocks share out `copies` histograms, since half of all paths may want the same slot at once.
extern "C" __global__ void __launch_bounds__(THREADS)
histogram(const Setup<double> s, const Launch l, const Working* state, const Bins bins, unsigned copies, u64* rows) {
    const u64 at = u64(blockIdx.x) * THREADS + threadIdx.x;
    if (at >= l.count) return;
    const Placement<double> place(finished<double>(s, l, state + at).x, s, bins);
    const u64 slots = u64(bins.count) + 4;
    u64* slot = rows + blockIdx.x % copies * 3 * slots + u64(place.slot);
    atomicAdd(slot, 1ull);
    if (place.weight >= 1) atomicAdd(slot + u64(place.weight_row) * slots, u64(place.weight));
}

// One block of the generator, for checking against known answers.
extern "C" __global__ void philox_block(const unsigned* in, unsigned* out) {
    const auto block = philox(in[0], in[1], in[2], in[3], in[4], in[5]);
    for (int j = 0; j < 4; ++j) out[j] = block.word[j];
}
