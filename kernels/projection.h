// Projections on several surfaces at once. `gpusticky/stepping/routines/projection.py` is the same in NumPy. It has the
// formulas, and declares the inputs, the results and the constants.
//
// `surface(j, point, gap, normal)` gives the j-th gap, and fills in the entries of its normal that are not 0.

template <int COMPONENTS, int SURFACES, int ARGUMENTS> struct ConstraintSizes {
    static constexpr int N = COMPONENTS;
    static constexpr int M = SURFACES;
    static constexpr int POINT = ARGUMENTS;  // a point begins with the components; the rest of it does not move
};

template <int N, class R> INLINE R dot(const R* a, const R* b) {
    R sum = R(0);
    for (int i = 0; i < N; ++i) {
        sum = mul_add(a[i], b[i], sum);
    }
    return sum;
}

// Fills in the whole of the j-th normal, and returns the gap.
template <int N, class R, class Surfaces> LOOPED R gap_and_normal(Surfaces surface, int j, const R* point, R* normal) {
    R gap = R(0);
    for (int i = 0; i < N; ++i) {
        normal[i] = R(0);
    }
    surface(j, point, gap, normal);
    return gap;
}

// The matrix P, which starts with the weights on its diagonal.
template <int N, class R> struct Projector {
    const R* weights;
    R least_pivot;
    R matrix[N][N];

    INLINE Projector(const R* given, double least) : weights(given), least_pivot(R(least)) {
        for (int i = 0; i < N; ++i) {
            for (int k = 0; k < N; ++k) {
                matrix[i][k] = R(0);
            }
            matrix[i][i] = weights[i];
        }
    }

    // Takes (Pn)(Pn)' / n'Pn from P in these lanes, and fills in Pn / n'Pn: the move that widens this gap by 1. Returns
    // the lanes in which the surface is independent.
    LOOPED Mask<R> take_out(const R* normal, const Mask<R>& lanes, R* unit_move) {
        R direction[N];
        R pivot_alone = R(0);
        for (int i = 0; i < N; ++i) {
            direction[i] = dot<N>(matrix[i], normal);
            pivot_alone = mul_add(weights[i] * normal[i], normal[i], pivot_alone);
        }
        const R pivot = dot<N>(normal, direction);
        const Mask<R> is_independent = both(lanes, pivot > least_pivot * pivot_alone);

        for (int i = 0; i < N; ++i) {
            unit_move[i] = select(is_independent, direction[i] / pivot, R(0));
            direction[i] = select(is_independent, direction[i], R(0));
        }
        for (int i = 0; i < N; ++i) {
            for (int k = 0; k < N; ++k) {
                matrix[i][k] = mul_add(-unit_move[i], direction[k], matrix[i][k]);
            }
        }
        return is_independent;
    }
};

// From the `TangentInputs` to the `TangentResults`: Pv over the weights.
template <class S, class R, class Surfaces> LOOPED void tangent_part(const R* inputs, R* results, Surfaces surface) {
    constexpr int N = S::N;
    const TangentInputs<S, const R> in{inputs};
    const TangentResults<S, R> out{results};

    Projector<N, R> projector(in.weights(), LEAST_PIVOT);
    for (int j = 0; j < S::M; ++j) {
        if (!any(in.holds(j) > R(0))) {
            continue;
        }
        R normal[N];
        R unit_move[N];
        gap_and_normal<N>(surface, j, in.point(), normal);
        projector.take_out(normal, in.holds(j) > R(0), unit_move);
    }
    for (int i = 0; i < N; ++i) {
        out.vector(i) = dot<N>(projector.matrix[i], in.vector()) / in.weights(i);
    }
}

// From the `NearestInputs` to the `NearestResults`, by Newton's method. A surface that asks for AT_LEAST its target
// becomes active once the point falls short of it, and stays so.
template <class S, class R, class Surfaces> LOOPED void nearest_point(const R* inputs, R* results, Surfaces surface) {
    constexpr int N = S::N;
    const NearestInputs<S, const R> in{inputs};
    const NearestResults<S, R> out{results};
    const R miss = in.miss();
    const R slack = in.slack();
    const R reach = in.reach();
    Mask<R> is_off = in.is_needed() > R(0);
    Mask<R> is_lost = never<R>();

    R point[S::POINT];
    for (int i = 0; i < S::POINT; ++i) {
        point[i] = in.point(i);
    }
    Mask<R> is_active[S::M];
    for (int j = 0; j < S::M; ++j) {
        is_active[j] = in.modes(j) == R(EXACTLY);
    }

    for (int round = 0; round < MOST_NEWTON_ROUNDS && any(is_off); ++round) {
        const Mask<R> lanes = is_off;
        is_off = never<R>();
        is_lost = unless(is_lost, lanes);
        Projector<N, R> projector(in.weights(), LEAST_NEWTON_PIVOT);
        R move[N];
        for (int i = 0; i < N; ++i) {
            move[i] = R(0);
        }

        for (int j = 0; j < S::M; ++j) {
            R normal[N];
            R unit_move[N];
            const R shortfall = in.targets(j) - gap_and_normal<N>(surface, j, point, normal);
            const Mask<R> falls_short = both(in.modes(j) == R(AT_LEAST), shortfall > miss);
            is_active[j] = either(is_active[j], falls_short);
            const Mask<R> is_wanted = both(lanes, is_active[j]);
            if (!any(is_wanted)) {
                continue;
            }

            // It adds a move along all the earlier surfaces, for what their moves have left of its shortfall.
            const Mask<R> is_independent = projector.take_out(normal, is_wanted, unit_move);
            const R left = select(is_independent, shortfall - dot<N>(normal, move), R(0));
            for (int i = 0; i < N; ++i) {
                move[i] = mul_add(unit_move[i], left, move[i]);
            }

            const Mask<R> is_close = f_abs(shortfall) <= slack;
            const Mask<R> is_met = f_abs(shortfall) <= select(is_independent, miss, slack);
            is_lost = either(is_lost, unless(is_wanted, is_close));
            is_off = either(is_off, unless(is_wanted, is_met));
        }

        const R length = f_sqrt(dot<N>(move, move));
        const R share = select(length > reach, reach / length, R(1));
        for (int i = 0; i < N; ++i) {
            point[i] = select(is_off, mul_add(move[i], share, point[i]), point[i]);
        }
    }

    for (int i = 0; i < N; ++i) {
        out.place(i) = point[i];
    }
    out.is_found() = select(is_lost, R(0), R(1));
}
