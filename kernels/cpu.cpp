// The CPU's entry points. Each call runs on one thread; the state's rows are padded to `group_size`.
// As in the functions that the host writes, `c` holds constants and `v` values of 2u, with u uniform.

// IN_FLIGHT registers of paths take their steps together, and the next round's words are made meanwhile.
using Group = Pack<Working, IN_FLIGHT>;
constexpr int DOUBLES_IN_FLIGHT = 2;  // of finished paths
using Doubles = Pack<double, DOUBLES_IN_FLIGHT>;
using Constants = Numbers<Working, STEP_CONSTANTS>;
constexpr int DRAWS = BLOCKS * IN_FLIGHT;

// Copied into the loop, a few constants stay in registers. A table is too large to copy.
constexpr int TOO_MANY_TO_COPY = 1024;
template <bool IS_SMALL> struct Passed { using Type = const Constants; };
template <> struct Passed<false> { using Type = const Constants&; };
using GivenConstants = Passed<(STEP_CONSTANTS < TOO_MANY_TO_COPY)>::Type;

// Paths that follow each other.
struct Run {
    unsigned first;
    template <class R> INLINE auto indices(int i) const { return path_indices<Scalar<R>>(first + i * R::WIDTH); }
};

// Paths from a list.
struct Listed {
    const WordsFor<Working>* index;
    template <class R> INLINE auto indices(int i) const { return index[i]; }
};

// The four values of 2u that one Philox block gives, for one register of paths.
template <class R, class Paths> INLINE void draw(R* v, int i, unsigned block, Paths paths, const Launch& launch) {
    auto words = philox(block, launch.steps, paths.template indices<R>(i), launch.path_high, launch.key0, launch.key1);
    EACH(j, 4) v[j].v[i] = twice_uniform(words.word[j]);
}

// Some of the draws that a round needs.
template <class Paths>
INLINE void draw_part(Group* v, int from, int to, unsigned round, Paths paths, const Launch& launch) {
    _Pragma("GCC unroll 2") for (int n = from; n < to; ++n) {
        draw(v + n / IN_FLIGHT * 4, n % IN_FLIGHT, round * BLOCKS + n / IN_FLIGHT, paths, launch);
    }
}

// The same, for all but the hot loop. One copy builds much sooner than many.
template <class Paths>
LOOPED static void draw_apart(Group* v, int from, int to, unsigned round, Paths paths, const Launch launch) {
    draw_part(v, from, to, round, paths, launch);
}

// A path's rows at the beginning of a launch. Those of parameters always come from the state.
template <class Paths>
INLINE void take_up(Path<Group>& path, const Working* state, Paths paths, const Working* c, const Launch& launch) {
    if (HAS_PARAMS || !launch.starts) path.resume(launch, state);
    if (!launch.starts) return;
    Group v[at_least_one(4 * OPENING_BLOCKS)];
    for (int n = 0; n < OPENING_BLOCKS * IN_FLIGHT; ++n) {
        const int block = n / IN_FLIGHT;
        draw(v + 4 * block, n % IN_FLIGHT, opening_block(block), paths, launch);
    }
    start(path.row, v, c);
}

// One group's steps. `clocks` begins with the first of them.
template <class WALLS, class Paths>
INLINE void take_steps(Path<Group>& path, Paths paths, const Working* c, const Launch& launch, const Working* clocks,
                       Working* trace) {
    Recorder recorder(launch);
    Group v[2][at_least_one(4 * BLOCKS)];  // the words of this round and of the next, by turns
    // The generator's integer work for the next round fills the step's waits.
    auto take = [&](unsigned round, int j, bool is_hot) __attribute__((always_inline)) {
        const Working* clock = clocks + u64(round * ROUND + j - launch.begin) * CLOCKS;
        step<WALLS>(path.row, v[round % 2] + j * WORDS, clock, c);
        const int from = j * DRAWS / ROUND;
        const int to = (j + 1) * DRAWS / ROUND;
        if (is_hot) {
            draw_part(v[(round + 1) % 2], from, to, round + 1, paths, launch);
        } else {
            draw_apart(v[(round + 1) % 2], from, to, round + 1, paths, launch);
        }
        recorder.after_step(path, launch, trace);
    };
    unsigned next = launch.begin;  // the first step not yet taken
    draw_apart(v[next / ROUND % 2], 0, DRAWS, next / ROUND, paths, launch);
    draw_apart(v[(next / ROUND + 1) % 2], 0, next % ROUND * DRAWS / ROUND, next / ROUND + 1, paths, launch);
    while (next < launch.end) {
        if (!HEAVY && next % ROUND == 0) {
            for (; launch.end - next >= ROUND; next += ROUND) {
                EACH(j, ROUND) take(next / ROUND, j, true);
            }
        }
        if ((HEAVY || ROUND > 1) && next < launch.end) {
            take(next / ROUND, next % ROUND, HEAVY);
            ++next;
        }
    }
}

template <class WALLS>
static unsigned advance_groups(GivenConstants constants, const Launch launch, const Working* clocks, Working* state,
                               Working* trace, unsigned*) {
    for (unsigned at = 0; at < launch.count; at += Group::LANES) {
        Path<Group> path;
        const Run paths{launch.path_low + at};
        take_up(path, state + at, paths, constants.c, launch);
        take_steps<WALLS>(path, paths, constants.c, launch, clocks, trace + at);
        path.suspend(launch, state + at);
    }
    return launch.count;
}

// Steps the paths in the list `live`, and leaves in it those that have not stopped. Returns their number.
template <class WALLS>
INLINE unsigned advance_listed(const Working* c, const Launch& launch, const Working* clocks, Working* state,
                               unsigned* live) {
    Launch packed = launch;
    packed.stride = Group::LANES;
    unsigned kept = 0;
    for (unsigned at = 0; at < launch.count; at += Group::LANES) {
        // Lanes beyond the end of the list repeat the group's first path.
        const int lanes = launch.count - at < Group::LANES ? launch.count - at : Group::LANES;
        unsigned own[Group::LANES];
        for (int lane = 0; lane < Group::LANES; ++lane) own[lane] = live[at + (lane < lanes ? lane : 0)];
        WordsFor<Working> index[IN_FLIGHT];
        for (int i = 0; i < IN_FLIGHT; ++i) index[i] = path_indices<Working>(launch.path_low, own + i * Group::WIDTH);
        Working rows[ROWS][Group::LANES];
        for (int i = 0; i < ROWS; ++i) {
            for (int lane = 0; lane < Group::LANES; ++lane) rows[i][lane] = state[u64(i) * launch.stride + own[lane]];
        }

        Path<Group> path;
        take_up(path, rows[0], Listed{index}, c, packed);
        take_steps<WALLS>(path, Listed{index}, c, launch, clocks, nullptr);
        path.suspend(packed, rows[0]);

        for (int i = 0; i < ROWS; ++i) {
            for (int lane = 0; lane < lanes; ++lane) state[u64(i) * launch.stride + own[lane]] = rows[i][lane];
        }
        for (int lane = 0; lane < lanes; ++lane) {
            live[kept] = own[lane];
            kept += rows[LIVE_ROW][lane] > 0;
        }
    }
    return kept;
}

// The steps between two packings of the list. They are halved or doubled so that about a sixth of it stops in each.
constexpr unsigned FIRST_STRETCH = 32;
constexpr unsigned SHORTEST_STRETCH = 8;
constexpr unsigned LONGEST_STRETCH = 4096;
constexpr unsigned FEW_STOP = 10;  // fewer than one path in so many: the stretch is doubled
constexpr unsigned MANY_STOP = 4;  // more than one in so many: it is halved

// Stopped paths would leave lanes idle, so the list is packed every so often.
template <class WALLS>
static unsigned advance_live(GivenConstants constants, const Launch launch, const Working* clocks, Working* state,
                             Working*, unsigned* live) {
    Launch part = launch;
    unsigned length = FIRST_STRETCH;
    do {
        part.end = launch.end - part.begin < length ? launch.end : part.begin + length;
        const Working* part_clocks = clocks + u64(part.begin - launch.begin) * CLOCKS;
        const unsigned left = advance_listed<WALLS>(constants.c, part, part_clocks, state, live);
        const unsigned stopped = part.count - left;
        if (stopped * FEW_STOP < part.count && length < LONGEST_STRETCH) {
            length *= 2;
        } else if (stopped * MANY_STOP > part.count && length > SHORTEST_STRETCH) {
            length /= 2;
        }
        part.count = left;
        part.begin = part.end;
        part.starts = false;
    } while (part.begin < launch.end && part.count);
    return part.count;
}

// The closing words of the paths from `at` on.
INLINE void draw_closing(Doubles* v, unsigned at, const Launch& launch) {
    for (int n = 0; n < CLOSING_BLOCKS * DOUBLES_IN_FLIGHT; ++n) {
        const int block = n / DOUBLES_IN_FLIGHT;
        draw(v + 4 * block, n % DOUBLES_IN_FLIGHT, closing_block(block), Run{launch.path_low + at}, launch);
    }
}

extern "C" {

int group_size() { return Group::LANES; }

// Returns how many paths have not stopped. Only a kernel that PACKS has a use for the list `live`.
unsigned advance(int walls, const Constants* constants, const Launch* launch, const Working* clocks, Working* state,
                 Working* trace, unsigned* live) {
#if PACKS
    FOR_WALLS(walls, advance_live, *constants, *launch, clocks, state, trace, live)
#else
    FOR_WALLS(walls, advance_groups, *constants, *launch, clocks, state, trace, live)
#endif
    return 0;
}

// For each outcome, sums = its value on the first path, then the sum and the sum of squares of its values
// less that one. The shift lets a variance survive a mean far above the spread.
void finish(const double* c, const Launch* launch, double t, const Working* state, double* sums) {
    Doubles lane, sum[OUTCOMES], squares[OUTCOMES];
    EACH(i, Doubles::LANES) lane.v[i / Doubles::WIDTH][i % Doubles::WIDTH] = i;
    for (int n = 0; n < OUTCOMES; ++n) sum[n] = squares[n] = Doubles(0);
    for (unsigned at = 0; at < launch->count; at += Doubles::LANES) {
        Path<Doubles> path;
        Doubles v[at_least_one(4 * CLOSING_BLOCKS)], values[OUTCOMES];
        path.resume(*launch, state + at);
        draw_closing(v, at, *launch);
        outcomes(path.row, v, Doubles(t), c, values);
        for (int n = 0; n < OUTCOMES; ++n) {
            if (at == 0) sums[3 * n] = values[n][0];
            const Doubles shifted = values[n] - Doubles(sums[3 * n]);
            const Doubles value = select(lane < Doubles(launch->count - at), shifted, Doubles(0));
            sum[n] = sum[n] + value;
            squares[n] = mul_add(value, value, squares[n]);
        }
    }
    for (int n = 0; n < OUTCOMES; ++n) {
        sums[3 * n + 1] = sums[3 * n + 2] = 0;
        for (int i = 0; i < Doubles::LANES; ++i) {
            sums[3 * n + 1] += sum[n][i];
            sums[3 * n + 2] += squares[n][i];
        }
    }
}

// Each placement is a cell and a whole weight, so the sums are exact and do not depend on the order.
void histogram(const double* c, const Launch* launch, double t, const Working* state, u64* cells) {
    for (unsigned at = 0; PLACEMENTS && at < launch->count; at += Doubles::LANES) {
        Path<Doubles> path;
        Doubles v[at_least_one(4 * CLOSING_BLOCKS)], placed[at_least_one(2 * PLACEMENTS)];
        path.resume(*launch, state + at);
        draw_closing(v, at, *launch);
        placements(path.row, v, Doubles(t), c, placed);
        for (unsigned i = 0; i < Doubles::LANES && at + i < launch->count; ++i) {
            for (int n = 0; n < PLACEMENTS; ++n) {
                const double cell = placed[2 * n][i];
                const double weight = placed[2 * n + 1][i];
                if (weight >= 1) cells[u64(cell)] += u64(weight);
            }
        }
    }
}

// One block of the generator, through the vector code, for checking against known answers.
void philox_block(const unsigned* in, unsigned* out) {
    auto block = philox(in[0], in[1], Words<1>(in[2]), in[3], in[4], in[5]);
    for (int j = 0; j < 4; ++j) out[j] = unsigned(block.word[j].v[0][0]);
}

}
