// What a `Simulation` does to its paths on a GPU, between steps. Each thread has one path.
//
// The host defines THREADS and Working, the counts in capitals, and two functions from trees: `values_of`, and
// `store_values`, which puts those values in the state's rows or in an array of paths by values.

constexpr int at_least_one(int count) { return count > 0 ? count : 1; }

INLINE u64 own_path() { return u64(blockIdx.x) * THREADS + threadIdx.x; }

extern "C" __global__ void __launch_bounds__(THREADS)
evaluate(const double* c, const Launch launch, double t, const Working* state, const double* params,
         const double* columns, unsigned width, Found* found) {
    const u64 path = own_path();
    if (path >= launch.count) return;

    double v[at_least_one(4 * CLOSING_BLOCKS)];
    UNROLLED for (int n = 0; n < CLOSING_BLOCKS; ++n) {
        const unsigned index = launch.path_low + unsigned(path);
        const auto words = philox(FIRST_CLOSING_BLOCK - n, launch.steps, index, launch.path_high, launch.key0, launch.key1);
        UNROLLED for (int j = 0; j < 4; ++j) v[4 * n + j] = twice_uniform<double>(words.word[j]);
    }
    double values[VALUES];
    values_of(state + path, params + path, u64(launch.stride), columns + path * width, v, t, c, values);
    store_values(values, path, u64(launch.stride), found);
}

// The i-th path of `chosen` gets the state of the path `indices[i]`.
extern "C" __global__ void __launch_bounds__(THREADS)
select_paths(const Working* state, const unsigned* indices, unsigned rows, unsigned paths, unsigned count, Working* chosen) {
    const u64 path = own_path();
    if (path >= count) return;
    const u64 source = indices[path];
#pragma unroll 1
    for (u64 row = 0; row < rows; ++row) chosen[row * count + path] = state[row * paths + source];
}

// Counts the paths with a value in the first `rows` rows that is not finite.
extern "C" __global__ void __launch_bounds__(THREADS)
count_not_finite(const Working* state, unsigned rows, unsigned paths, unsigned* faults) {
    const u64 path = own_path();
    if (path >= paths) return;
    Working sum = 0;  // x - x is 0 for a finite x, and otherwise NaN
#pragma unroll 1
    for (u64 row = 0; row < rows; ++row) {
        const Working x = state[row * paths + path];
        sum += x - x;
    }
    if (sum != 0) atomicAdd(faults, 1u);
}
