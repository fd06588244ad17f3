// Walls of any shape, as a geometry for `contacts.h`. `gpusticky/stepping/routines/surfaces.py` is the same in NumPy, and
// writes the struct S from the walls' inequalities.

template <class S, class R> struct Surfaces : StepInputs<S::N, S::M, R> {
    static constexpr int N = S::N, M = S::M, SLOTS = M;
    static constexpr bool IS_SYMMETRIC = !S::IS_OBLIQUE, NEEDS_WEIGHTS = true;
    // Each wall has a block of inputs: five numbers, and then four vectors.
    enum { RATE, MOST_VARIANCE, OFFSET, HAS_OWN_MOVE, DEPTH_WORD, NORMAL, DIRECTION = NORMAL + N, WIDTHS = DIRECTION + N, OWN_MOVE = WIDTHS + N, BLOCK = OWN_MOVE + N };
    static constexpr int FIRST = 2 * N + 2 * M + 1, CORRELATION = FIRST + M * BLOCK, PARAMETERS = CORRELATION + (S::IS_CORRELATED ? N * N : 0);
    static constexpr int MOST_UNROLLED = 16;  // rows of the correlation; unrolled, its code grows as their square
    const Scalar<R>* c;

    INLINE R of(int j, int place) const { return this->in[FIRST + j * BLOCK + place]; }
    INLINE R miss() const { return this->in[FIRST - 1]; }
    INLINE R most_variance(int j) const { return of(j, MOST_VARIANCE); }
    INLINE Mask<R> has_own_move(int j) const { return of(j, HAS_OWN_MOVE) > R(0); }
    INLINE Mask<R> is_link(int) const { return never<R>(); }
    INLINE bool couples(int, int) const { return true; }

    INLINE R gram(int j, int k) const {
        if (j == k) return R(1);
        R sum = R(0);
        for (int i = 0; i < N; ++i) sum = mul_add(of(j, NORMAL + i), of(k, DIRECTION + i), sum);
        return sum;
    }

    INLINE R gap(int j, const R* x) const {
        R out[1];
        S::gap(j, x, this->in + PARAMETERS, c, out);
        return out[0];
    }

    INLINE void push(int j, const R* middle, R mu, R* x) const {
        R direction[N];
        S::direction(j, middle, this->in + PARAMETERS, c, direction);
        UNROLLED for (int i = 0; i < N; ++i) x[i] = select(mu == R(0), x[i], mul_add(mu, direction[i], x[i]));
    }

    // Adds the terms of row i of the covariance to the `variance` of a step along `normal`.
    INLINE R with_row(int i, int j, const R* normal, R variance) const {
        R part = normal[i] * of(j, WIDTHS + i), other = S::IS_CORRELATED ? R(0) : part;
        for (int k = 0; S::IS_CORRELATED && k < N; ++k) {
            other = mul_add(this->in[CORRELATION + i * N + k], normal[k] * of(j, WIDTHS + k), other);
        }
        return mul_add(part, other, variance);
    }

    // The standard deviation of a step along `normal`, with the coefficients just inside wall j.
    INLINE R width_along(int j, const R* normal) const {
        if (S::IS_ISOTROPIC) return f_max(f_abs(of(j, WIDTHS)), R(1e-3) * miss());
        R variance = R(0);
        if constexpr (S::IS_CORRELATED && N > MOST_UNROLLED) {
            ROLLED for (int i = 0; i < N; ++i) variance = with_row(i, j, normal, variance);
        } else {
            UNROLLED for (int i = 0; i < N; ++i) variance = with_row(i, j, normal, variance);
        }
        return f_sqrt(f_max(variance, R(1e-6) * miss() * miss()));
    }

    // The same, once the pinned walls hold. `free` becomes the gap that those coefficients would have given.
    template <class P> INLINE R width(int j, R, const R* weights, const P& pinned, R& free) const {
        R normal[N];
        free = free + of(j, OFFSET);
        for (int i = 0; i < N; ++i) {
            R taken = R(0);
            for (int n = 0; n < pinned.size(); ++n) taken = mul_add(weights[pinned.at(n)], of(pinned.at(n), NORMAL + i), taken);
            normal[i] = of(j, NORMAL + i) - taken;
            free = mul_add(-taken, of(j, OWN_MOVE + i), free);
        }
        return width_along(j, normal);
    }

    INLINE Kept<R> kept(int j, R free, R s) const {
        if (S::is_reflecting(j)) return {R(1), f_abs(free)};
        if (S::is_reactive(j)) {
            const R pushed = local_time(of(j, DEPTH_WORD), this->before(j), free, s);
            return {reactive_chance(this->before(j), pushed, s, of(j, RATE)), free + pushed};
        }
        return {sticky_chance(this->before(j), free, s, of(j, RATE)), f_abs(free)};
    }

    // What `Contacts::step` comes to where there is one wall.
    INLINE void step_alone(R* out) const {
        R x[N], normal[N];
        UNROLLED for (int i = 0; i < N; ++i) x[i] = this->free(i), normal[i] = of(0, NORMAL + i);
        R now = gap(0, x);
        Mask<R> sticks = never<R>(), active = not_above(this->before(0) * now, R(8) * most_variance(0));
        if (any(active)) {
            const R free = now + of(0, OFFSET);
            const Kept<R> off = kept(0, free, width_along(0, normal));
            sticks = both(active, this->word(0) > R(2) * off.chance);
            const R target = select(sticks, R(0), off.gap);
            active = either(sticks, both(active, either(off.gap > free, has_own_move(0))));
            if constexpr (S::IS_EXACT) {
                push(0, x, select(active, target - now, R(0)), x);
                now = select(active, target, now), active = never<R>();
            }
            R mu = R(0);
            for (int round = 0; !S::IS_EXACT && round < MOST_ROUNDS && any(active); ++round) {
                R middle[N], next[N];
                mu = mu + (target - now);
                UNROLLED for (int i = 0; i < N; ++i) next[i] = this->free(i), middle[i] = R(0.5) * (next[i] + x[i]);
                push(0, middle, mu, next);
                UNROLLED for (int i = 0; i < N; ++i) x[i] = select(active, next[i], x[i]);
                now = gap(0, x);
                if (round || IS_SYMMETRIC) active = unless(active, f_abs(target - now) <= miss());
            }
        }
        const Mask<R> is_refused = either(active, unordered(now, now));
        UNROLLED for (int i = 0; i < N; ++i) out[i] = select(is_refused, mul_add(this->free(i), R(0), this->start(i)), x[i]);
        out[N] = select(is_refused, this->before(0), select(sticks, R(0), f_max(now, R(LEAST_GAP))));
        out[N + 1] = select(is_refused, R(1), R(0));
        out[N + 2] = R(0);
    }
};

template <class S, class R> INLINE void surfaces_step(const R* in, R* out, const Scalar<R>* c) {
    const Surfaces<S, R> geometry{{in}, c};
    if constexpr (S::M == 1) geometry.step_alone(out);
    else Contacts<Surfaces<S, R>, R>(geometry).step(out);
}
