// A path between launches, the integrals along it, and what it is worth at the end.

// Kahan's compensated sum: a plain float32 sum would lose its digits over a long path.
template <class R> struct Sum {
    R total, excess;

    INLINE void add(R term) {
        R corrected = term - excess, next = total + corrected;
        excess = (next - total) - corrected;
        total = next;
    }
};

template <class R> struct Path {
    R x;
    Sum<R> discounted;  // the trapezoid sum of r h, all but the present point's half
    Sum<R> running;     // the left-point sum of D g
    Sum<R> alive;       // the number of steps begun off an absorbing wall

    // Calls visit(member, row) for each member in use. The state array has one row for each.
    template <class Visit> INLINE void each(Visit visit) {
        visit(x, 0);
        if constexpr (HAS_RUNNING) visit(running.total, 1), visit(running.excess, 2);
        if constexpr (HAS_DISCOUNT) visit(discounted.total, 3), visit(discounted.excess, 4);
        if constexpr (TRACE) visit(alive.total, 5), visit(alive.excess, 6);
    }
};

// r h at x.
template <Walls WALLS, class R> INLINE R decay(R x, const Site<WALLS, R>& at, const Setup<Scalar<R>>& s) {
    R inside = discount(x, s.constant);
    return DISCOUNT_JUMPS ? at.weighted(s.discount_jump, inside) : inside;
}

// A new path if `begin` is 0, or else the one that `state` holds.
template <Walls WALLS, class R>
INLINE Path<R> resume(const Setup<Scalar<R>>& s, const Launch& launch, const Scalar<R>* state) {
    Path<R> path{R(s.x0), {R(0), R(0)}, {R(0), R(0)}, {R(0), R(0)}};
    if (launch.begin) {
        path.each([&](R& member, u64 row) { member = load<R>(state + row * launch.stride); });
    } else if constexpr (HAS_DISCOUNT) {
        path.discounted.total = R(-0.5) * decay(path.x, Site<WALLS, R>(path.x, s), s);
    }
    return path;
}

template <class R> INLINE void suspend(Path<R>& path, const Launch& launch, Scalar<R>* state) {
    path.each([&](R& member, u64 row) { store(state + row * launch.stride, member); });
}

template <Walls WALLS, class R> INLINE void advance_path(Path<R>& path, R v, const Setup<Scalar<R>>& s) {
    const R x = path.x;
    const Site<WALLS, R> at(x, s);
    R rate = HAS_DISCOUNT ? decay(x, at, s) : R(0);
    if constexpr (HAS_RUNNING) {
        R g = running(x, s.constant);
        if constexpr (RUNNING_JUMPS) g = at.weighted(s.running_jump, g);
        if constexpr (HAS_DISCOUNT) g = g * f_exp(mul_add(rate, R(-0.5), -path.discounted.total));
        path.running.add(g);
    }
    if constexpr (HAS_DISCOUNT) path.discounted.add(rate);
    if constexpr (TRACE) path.alive.add(select(either(x == R(s.absorbing[0]), x == R(s.absorbing[1])), R(0), R(1)));
    path.x = step(x, v, at, R(s.upper));
}

// Stores every `launch.every`-th state of a launch, one row each.
struct Recorder {
    unsigned wait;
    u64 row = 0;

    INLINE explicit Recorder(const Launch& launch) : wait(TRACE ? launch.every - launch.begin % launch.every : 0) {}

    template <class R> INLINE void after_step(R x, const Launch& launch, Scalar<R>* trace) {
        if (TRACE && --wait == 0) store(trace + launch.stride * row++, x), wait = launch.every;
    }
};

// A finished path in float64. `held_upper` is the upper wall as the path's own precision holds it.
template <class D> INLINE Path<D> finished(const Setup<double>& s, const Launch& launch, const Working* state) {
    Path<D> path;
    path.each([&](D& member, u64 row) { member = load<D>(state + row * launch.stride); });
    const D held_upper = D(double(Working(s.upper)));
    path.x = select(path.x == held_upper, D(s.upper), path.x);
    return path;
}

// D(T) phi(X(T)) + the integral of D g. It is NaN if x is not finite, whatever phi makes of that.
template <class D> INLINE D outcome(const Path<D>& path, const Setup<double>& s) {
    const D x = path.x;
    const Site<BOTH_STICKY, D> at(x, s);
    D value = observable(x, s.constant);
    if constexpr (OBSERVABLE_JUMPS) value = at.weighted(s.observable_jump, value);
    if constexpr (HAS_DISCOUNT) {
        value = value * f_exp(mul_add(decay(x, at, s), D(-0.5), path.discounted.excess - path.discounted.total));
    }
    if constexpr (HAS_RUNNING) value = mul_add(path.running.total - path.running.excess, D(s.h), value);
    return value + (x - x);
}

// Where a finished path falls in the histogram, whose rows are the counts and each wall's weights.
// Weights are whole multiples of 2^-24, so their sums are exact and do not depend on the order.
template <class D> struct Placement {
    D slot, weight_row, weight;

    INLINE Placement(D x, const Setup<double>& s, const Bins& bins) {
        const Site<BOTH_STICKY, D> at(x, s);
        slot = mul_add(x - D(bins.low), D(bins.per_length), D(1));
        slot = select(slot > D(0), f_min(slot, D(bins.count + 1)), D(0));  // NaN goes below
        slot = select(x == D(0), D(bins.count + 2), select(x == D(s.upper), D(bins.count + 3), slot));
        weight_row = select(at.at_top, D(2), D(1));
        weight = mul_add(at.weight(), D(0x1p24), D(0.5));
    }
};
