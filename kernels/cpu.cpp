// The CPU's entry points. Each call runs on one thread; the state's rows are padded to `group_size`.

// IN_FLIGHT registers of paths take their steps together, and the next round's words are made meanwhile.
using Group = Pack<Working, IN_FLIGHT>;
using Doubles = Pack<double, 2>;
using Constants = Numbers<Working, STEP_CONSTANTS>;
constexpr int DRAWS = BLOCKS * IN_FLIGHT;

// The four values of 2u that one Philox block gives, for one register of the paths from `first` on.
template <class R> INLINE void draw(R* v, int i, unsigned block, unsigned first, const Launch& l) {
    auto index = path_indices<Scalar<R>>(first + i * R::WIDTH);
    auto words = philox(block, l.steps, index, l.path_high, l.key0, l.key1);
    EACH(j, 4) v[j].v[i] = twice_uniform(words.word[j]);
}

// Some of the draws that a round needs.
INLINE void draw_part(Group* v, int from, int to, unsigned round, unsigned first, const Launch& l) {
    _Pragma("GCC unroll 2") for (int n = from; n < to; ++n) {
        draw(v + n / IN_FLIGHT * 4, n % IN_FLIGHT, round * BLOCKS + n / IN_FLIGHT, first, l);
    }
}

// The same, for all but the hot loop. One copy builds much sooner than many.
__attribute__((noinline)) static void draw_apart(Group* v, int from, int to, unsigned round, unsigned first, const Launch l) {
    draw_part(v, from, to, round, first, l);
}

template <class WALLS>
static void advance_groups(const Constants s, const Launch l, const Working* clocks, Working* state, Working* trace) {
    for (unsigned at = 0; at < l.count; at += Group::LANES) {
        Path<Group> path;
        l.begin ? path.resume(l, state + at) : path.begin(s.c);
        Recorder recorder(l);
        Group v[2][at_least_one(4 * BLOCKS)];
        const unsigned first = l.path_low + at;
        // The generator's integer work for the next round fills the step's waits.
        auto take = [&](unsigned round, int j, bool is_hot) __attribute__((always_inline)) {
            step<WALLS>(path.row, v[round % 2] + j * WORDS, clocks + u64(round * ROUND + j - l.begin) * CLOCKS, s.c);
            const int from = j * DRAWS / ROUND, to = (j + 1) * DRAWS / ROUND;
            if (is_hot) draw_part(v[(round + 1) % 2], from, to, round + 1, first, l);
            else draw_apart(v[(round + 1) % 2], from, to, round + 1, first, l);
            recorder.after_step(path, l, trace + at);
        };
        unsigned k = l.begin;
        draw_apart(v[k / ROUND % 2], 0, DRAWS, k / ROUND, first, l);
        draw_apart(v[(k / ROUND + 1) % 2], 0, k % ROUND * DRAWS / ROUND, k / ROUND + 1, first, l);
        while (k < l.end) {
            if (!HEAVY && k % ROUND == 0) {
                for (; l.end - k >= ROUND; k += ROUND) EACH(j, ROUND) take(k / ROUND, j, true);
            }
            if ((HEAVY || ROUND > 1) && k < l.end) take(k / ROUND, k % ROUND, HEAVY), ++k;
        }
        path.suspend(l, state + at);
    }
}

// The closing words of the paths from `at` on.
INLINE void draw_closing(Doubles* v, unsigned at, const Launch& l) {
    for (int n = 0; n < CLOSING_BLOCKS * 2; ++n) draw(v + n / 2 * 4, n % 2, closing_block(n / 2), l.path_low + at, l);
}

extern "C" {

int group_size() { return Group::LANES; }

void advance(int walls, const Constants* s, const Launch* l, const Working* clocks, Working* state, Working* trace) {
    FOR_WALLS(walls, advance_groups, *s, *l, clocks, state, trace)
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
        for (int i = 0; i < Doubles::LANES; ++i) sums[3 * n + 1] += sum[n][i], sums[3 * n + 2] += squares[n][i];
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
