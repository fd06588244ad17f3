// The CPU's entry points. Each call runs on one thread; the state's rows are padded to `group_size`.

// IN_FLIGHT registers of paths take their steps together, and the next round's words are made meanwhile.
using Group = Pack<Working, IN_FLIGHT>;
using Doubles = Pack<double, 2>;
using Constants = Numbers<Working, STEP_CONSTANTS>;
constexpr int DRAWS = BLOCKS * IN_FLIGHT;

// Copied into the loop, a few constants stay in registers. A table is too large to copy.
template <bool IS_SMALL> struct Passed { using Type = const Constants; };
template <> struct Passed<false> { using Type = const Constants&; };
using GivenConstants = Passed<(STEP_CONSTANTS < 1024)>::Type;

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
template <class R, class Paths> INLINE void draw(R* v, int i, unsigned block, Paths paths, const Launch& l) {
    auto words = philox(block, l.steps, paths.template indices<R>(i), l.path_high, l.key0, l.key1);
    EACH(j, 4) v[j].v[i] = twice_uniform(words.word[j]);
}

// Some of the draws that a round needs.
template <class Paths> INLINE void draw_part(Group* v, int from, int to, unsigned round, Paths paths, const Launch& l) {
    _Pragma("GCC unroll 2") for (int n = from; n < to; ++n) {
        draw(v + n / IN_FLIGHT * 4, n % IN_FLIGHT, round * BLOCKS + n / IN_FLIGHT, paths, l);
    }
}

// The same, for all but the hot loop. One copy builds much sooner than many.
template <class Paths>
LOOPED static void draw_apart(Group* v, int from, int to, unsigned round, Paths paths, const Launch l) {
    draw_part(v, from, to, round, paths, l);
}

// A path's rows at the beginning of a launch. Those of parameters always come from the state.
template <class Paths>
INLINE void take_up(Path<Group>& path, const Working* state, Paths paths, const Working* c, const Launch& l) {
    if (HAS_PARAMS || !l.starts) path.resume(l, state);
    if (!l.starts) return;
    Group v[at_least_one(4 * OPENING_BLOCKS)];
    for (int n = 0; n < OPENING_BLOCKS * IN_FLIGHT; ++n) {
        const int block = n / IN_FLIGHT;
        draw(v + 4 * block, n % IN_FLIGHT, opening_block(block), paths, l);
    }
    start(path.row, v, c);
}

// One group's steps. `clocks` begins with the first of them.
template <class WALLS, class Paths>
INLINE void take_steps(Path<Group>& path, Paths paths, const Working* c, const Launch& l, const Working* clocks,
                       Working* trace) {
    Recorder recorder(l);
    Group v[2][at_least_one(4 * BLOCKS)];  // the words of this round and of the next, by turns
    // The generator's integer work for the next round fills the step's waits.
    auto take = [&](unsigned round, int j, bool is_hot) __attribute__((always_inline)) {
        step<WALLS>(path.row, v[round % 2] + j * WORDS, clocks + u64(round * ROUND + j - l.begin) * CLOCKS, c);
        const int from = j * DRAWS / ROUND;
        const int to = (j + 1) * DRAWS / ROUND;
        if (is_hot) {
            draw_part(v[(round + 1) % 2], from, to, round + 1, paths, l);
        } else {
            draw_apart(v[(round + 1) % 2], from, to, round + 1, paths, l);
        }
        recorder.after_step(path, l, trace);
    };
    unsigned k = l.begin;
    draw_apart(v[k / ROUND % 2], 0, DRAWS, k / ROUND, paths, l);
    draw_apart(v[(k / ROUND + 1) % 2], 0, k % ROUND * DRAWS / ROUND, k / ROUND + 1, paths, l);
    while (k < l.end) {
        if (!HEAVY && k % ROUND == 0) {
            for (; l.end - k >= ROUND; k += ROUND) {
                EACH(j, ROUND) take(k / ROUND, j, true);
            }
        }
        if ((HEAVY || ROUND > 1) && k < l.end) {
            take(k / ROUND, k % ROUND, HEAVY);
            ++k;
        }
    }
}

template <class WALLS>
static unsigned advance_groups(GivenConstants s, const Launch l, const Working* clocks, Working* state, Working* trace,
                               unsigned*) {
    for (unsigned at = 0; at < l.count; at += Group::LANES) {
        Path<Group> path;
        const Run paths{l.path_low + at};
        take_up(path, state + at, paths, s.c, l);
        take_steps<WALLS>(path, paths, s.c, l, clocks, trace + at);
        path.suspend(l, state + at);
    }
    return l.count;
}

// Steps the `l.count` paths in the list `live`, and leaves in it those that have not stopped. Returns their number.
template <class WALLS>
INLINE unsigned advance_listed(const Working* c, const Launch& l, const Working* clocks, Working* state, unsigned* live) {
    Launch packed = l;
    packed.stride = Group::LANES;
    unsigned kept = 0;
    for (unsigned at = 0; at < l.count; at += Group::LANES) {
        // Lanes beyond the end of the list repeat the group's first path.
        const int lanes = l.count - at < Group::LANES ? l.count - at : Group::LANES;
        unsigned own[Group::LANES];
        for (int lane = 0; lane < Group::LANES; ++lane) own[lane] = live[at + (lane < lanes ? lane : 0)];
        WordsFor<Working> index[IN_FLIGHT];
        for (int i = 0; i < IN_FLIGHT; ++i) index[i] = path_indices<Working>(l.path_low, own + i * Group::WIDTH);
        Working rows[ROWS][Group::LANES];
        for (int i = 0; i < ROWS; ++i) {
            for (int lane = 0; lane < Group::LANES; ++lane) rows[i][lane] = state[u64(i) * l.stride + own[lane]];
        }

        Path<Group> path;
        take_up(path, rows[0], Listed{index}, c, packed);
        take_steps<WALLS>(path, Listed{index}, c, l, clocks, nullptr);
        path.suspend(packed, rows[0]);

        for (int i = 0; i < ROWS; ++i) {
            for (int lane = 0; lane < lanes; ++lane) state[u64(i) * l.stride + own[lane]] = rows[i][lane];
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

// Stopped paths would leave lanes idle, so the list is packed every so often.
template <class WALLS>
static unsigned advance_live(GivenConstants s, const Launch l, const Working* clocks, Working* state, Working*,
                             unsigned* live) {
    Launch part = l;
    unsigned length = FIRST_STRETCH;
    do {
        part.end = l.end - part.begin < length ? l.end : part.begin + length;
        const Working* part_clocks = clocks + u64(part.begin - l.begin) * CLOCKS;
        const unsigned left = advance_listed<WALLS>(s.c, part, part_clocks, state, live);
        const unsigned stopped = part.count - left;
        if (stopped * 10 < part.count && length < LONGEST_STRETCH) {
            length *= 2;
        } else if (stopped * 4 > part.count && length > SHORTEST_STRETCH) {
            length /= 2;
        }
        part.count = left;
        part.begin = part.end;
        part.starts = false;
    } while (part.begin < l.end && part.count);
    return part.count;
}

// The closing words of the paths from `at` on.
INLINE void draw_closing(Doubles* v, unsigned at, const Launch& l) {
    for (int n = 0; n < CLOSING_BLOCKS * 2; ++n) {
        const int block = n / 2;
        draw(v + 4 * block, n % 2, closing_block(block), Run{l.path_low + at}, l);
    }
}

extern "C" {

int group_size() { return Group::LANES; }

// Returns how many paths have not stopped. Only a kernel that PACKS has a use for the list `live`.
unsigned advance(int walls, const Constants* s, const Launch* l, const Working* clocks, Working* state, Working* trace,
                 unsigned* live) {
#if PACKS
    FOR_WALLS(walls, advance_live, *s, *l, clocks, state, trace, live)
#else
    FOR_WALLS(walls, advance_groups, *s, *l, clocks, state, trace, live)
#endif
    return 0;
}

// For each outcome, sums = its value on the first path, then the sum and the sum of squares of its values
// less that one. The shift lets a variance survive a mean far above the spread.
void finish(const double* c, const Launch* l, double t, const Working* state, double* sums) {
    Doubles lane, sum[OUTCOMES], squares[OUTCOMES];
    EACH(i, Doubles::LANES) lane.v[i / Doubles::WIDTH][i % Doubles::WIDTH] = i;
    for (int n = 0; n < OUTCOMES; ++n) sum[n] = squares[n] = Doubles(0);
    for (unsigned at = 0; at < l->count; at += Doubles::LANES) {
        Path<Doubles> path;
        Doubles v[at_least_one(4 * CLOSING_BLOCKS)], values[OUTCOMES];
        path.resume(*l, state + at);
        draw_closing(v, at, *l);
        outcomes(path.row, v, Doubles(t), c, values);
        for (int n = 0; n < OUTCOMES; ++n) {
            if (at == 0) sums[3 * n] = values[n][0];
            Doubles value = select(lane < Doubles(l->count - at), values[n] - Doubles(sums[3 * n]), Doubles(0));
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
void histogram(const double* c, const Launch* l, double t, const Working* state, u64* cells) {
    for (unsigned at = 0; PLACEMENTS && at < l->count; at += Doubles::LANES) {
        Path<Doubles> path;
        Doubles v[at_least_one(4 * CLOSING_BLOCKS)], placed[at_least_one(2 * PLACEMENTS)];
        path.resume(*l, state + at);
        draw_closing(v, at, *l);
        placements(path.row, v, Doubles(t), c, placed);
        for (unsigned i = 0; i < Doubles::LANES && at + i < l->count; ++i) {
            for (int n = 0; n < PLACEMENTS; ++n) {
                if (placed[2 * n + 1][i] >= 1) cells[u64(placed[2 * n][i])] += u64(placed[2 * n + 1][i]);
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
