// Projections on several surfaces at once. `gpusticky/stepping/routines/projection.py` is the same in NumPy, and has the formulas.
//
// There are N components and K surfaces. `surface(j, x, gap, normal)` gives the j-th gap at x, and fills in the entries
// of its normal that are not 0. The time stands in x after the components.

constexpr double AT_LEAST = 1, EXACTLY = 2;
constexpr int MOST_NEWTON_ROUNDS = 40;
constexpr double LEAST_NEWTON_PIVOT = 1e-6;

template <int N, class R> INLINE R dot(const R* a, const R* b) {
    R sum = R(0);
    for (int i = 0; i < N; ++i) sum = mul_add(a[i], b[i], sum);
    return sum;
}

// Returns the gap.
template <int N, class R, class Surfaces> LOOPED R gap_and_normal(Surfaces surface, int j, const R* x, R* normal) {
    R gap = R(0);
    for (int i = 0; i < N; ++i) normal[i] = R(0);
    surface(j, x, gap, normal);
    return gap;
}

template <int N, class R> struct Projector {
    const R* weights;
    R least_pivot;
    R matrix[N][N];

    INLINE Projector(const R* given, double least) : weights(given), least_pivot(R(least)) {
        for (int i = 0; i < N; ++i) {
            for (int k = 0; k < N; ++k) matrix[i][k] = R(0);
            matrix[i][i] = weights[i];
        }
    }

    // Fills in the move that widens this gap by 1. Returns the lanes in which the surface is independent.
    LOOPED Mask<R> take_out(const R* normal, const Mask<R>& lanes, R* unit_move) {
        R direction[N];
        R whole = R(0);
        for (int i = 0; i < N; ++i) {
            direction[i] = dot<N>(matrix[i], normal);
            whole = mul_add(weights[i] * normal[i], normal[i], whole);
        }
        const R pivot = dot<N>(normal, direction);
        const Mask<R> is_independent = both(lanes, pivot > least_pivot * whole);
        for (int i = 0; i < N; ++i) {
            unit_move[i] = select(is_independent, direction[i] / pivot, R(0));
            direction[i] = select(is_independent, direction[i], R(0));
        }
        for (int i = 0; i < N; ++i) {
            for (int k = 0; k < N; ++k) matrix[i][k] = mul_add(-unit_move[i], direction[k], matrix[i][k]);
        }
        return is_independent;
    }
};

template <int N, int K, class R, class Surfaces> LOOPED void tangent_part(const R* in, R* out, Surfaces surface) {
    const R* weights = in + N + 1;
    const R* vector = weights + N;
    const R* holds = vector + N;

    Projector<N, R> projector(weights, LEAST_PIVOT);
    for (int j = 0; j < K; ++j) {
        if (!any(holds[j] > R(0))) continue;
        R normal[N], unit_move[N];
        gap_and_normal<N>(surface, j, in, normal);
        projector.take_out(normal, holds[j] > R(0), unit_move);
    }
    for (int i = 0; i < N; ++i) out[i] = dot<N>(projector.matrix[i], vector) / weights[i];
}

template <int N, int K, class R, class Surfaces> LOOPED void nearest_point(const R* in, R* out, Surfaces surface) {
    const R* weights = in + N + 1;
    const R* modes = weights + N;
    const R* targets = modes + K;
    const R* settings = targets + K;
    const R miss = settings[0];
    const R slack = settings[1];
    const R reach = settings[2];
    const R is_needed = settings[3];
    Mask<R> is_off = is_needed > R(0);
    Mask<R> is_lost = never<R>();

    R x[N + 1];
    Mask<R> is_active[K];
    for (int i = 0; i <= N; ++i) x[i] = in[i];
    for (int j = 0; j < K; ++j) is_active[j] = modes[j] == R(EXACTLY);

    for (int round = 0; round < MOST_NEWTON_ROUNDS && any(is_off); ++round) {
        const Mask<R> lanes = is_off;
        is_off = never<R>();
        is_lost = unless(is_lost, lanes);
        Projector<N, R> projector(weights, LEAST_NEWTON_PIVOT);
        R move[N];
        for (int i = 0; i < N; ++i) move[i] = R(0);

        for (int j = 0; j < K; ++j) {
            R normal[N], unit_move[N];
            const R shortfall = targets[j] - gap_and_normal<N>(surface, j, x, normal);
            is_active[j] = either(is_active[j], both(modes[j] == R(AT_LEAST), shortfall > miss));
            const Mask<R> is_wanted = both(lanes, is_active[j]);
            if (!any(is_wanted)) continue;

            const Mask<R> is_independent = projector.take_out(normal, is_wanted, unit_move);
            const R left = select(is_independent, shortfall - dot<N>(normal, move), R(0));
            for (int i = 0; i < N; ++i) move[i] = mul_add(unit_move[i], left, move[i]);

            const Mask<R> is_close = f_abs(shortfall) <= slack;
            const Mask<R> is_met = f_abs(shortfall) <= select(is_independent, miss, slack);
            is_lost = either(is_lost, unless(is_wanted, is_close));
            is_off = either(is_off, unless(is_wanted, is_met));
        }

        const R length = f_sqrt(dot<N>(move, move));
        const R share = select(length > reach, reach / length, R(1));
        for (int i = 0; i < N; ++i) x[i] = select(is_off, mul_add(move[i], share, x[i]), x[i]);
    }
    for (int i = 0; i < N; ++i) out[i] = x[i];
    out[N] = select(is_lost, R(0), R(1));
}
