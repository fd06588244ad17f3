// The CPU's entry points. Each call runs on one thread; the state's rows are padded to `group_size`.

// Registers of paths in flight: one for each of a block's four steps, during which its words are made.
constexpr int IN_FLIGHT = 4;
using Group = Pack<Working, IN_FLIGHT>;
using Doubles = Pack<double, 2>;

// The four values of 2u that one Philox block gives, for one of a group's registers.
INLINE void draw(Group (&v)[4], int i, unsigned block, unsigned first, const Launch& l) {
    auto index = path_indices<Working>(first + i * Group::WIDTH);
    auto words = philox(block, l.steps, index, l.path_high, l.key0, l.key1);
    EACH(j, 4) v[j].v[i] = twice_uniform(words.word[j]);
}

template <Walls WALLS>
static void advance_groups(const Setup<Working> s, const Launch l, Working* state, Working* trace) {
    for (unsigned at = 0; at < l.count; at += Group::LANES) {
        Path<Group> path = resume<WALLS, Group>(s, l, state + at);
        Recorder recorder(l);
        Group v[2][4];
        for (int i = 0; i < IN_FLIGHT; ++i) draw(v[l.begin / 4 % 2], i, l.begin / 4, l.path_low + at, l);
        // The next block is drawn during this block's steps: its integer work fills their waits.
        for (unsigned k = l.begin; k < l.end; k += 4) {
            const unsigned block = k / 4;
            EACH(j, 4) {
                if (k + j >= l.end) break;
                advance_path<WALLS>(path, v[block % 2][j], s);
                draw(v[(block + 1) % 2], j, block + 1, l.path_low + at, l);
                recorder.after_step(path.x, l, trace + at);
            }
        }
        suspend(path, l, state + at);
    }
}

extern "C" {

int group_size() { return Group::LANES; }

void advance(int walls, const Setup<Working>* s, const Launch* l, Working* state, Working* trace) {
    switch (walls) {
        case NONE_STICKY: return advance_groups<NONE_STICKY>(*s, *l, state, trace);
        case HALF_LINE: return advance_groups<HALF_LINE>(*s, *l, state, trace);
        case LOWER_STICKY: return advance_groups<LOWER_STICKY>(*s, *l, state, trace);
        default: return advance_groups<BOTH_STICKY>(*s, *l, state, trace);
    }
}

// sums = the first path's outcome, then the sum and the sum of squares of the outcomes less that one.
// The shift lets a variance survive a mean far above the spread.
void finish(const Setup<double>* setup, const Launch* l, const Working* state, double* sums) {
    const Setup<double> s = *setup;
    Doubles lane, sum(0), squares(0);
    EACH(i, Doubles::LANES) lane.v[i / Doubles::WIDTH][i % Doubles::WIDTH] = i;
    for (unsigned at = 0; at < l->count; at += Doubles::LANES) {
        Doubles value = outcome(finished<Doubles>(s, *l, state + at), s);
        if (at == 0) sums[0] = value[0];
        value = select(lane < Doubles(l->count - at), value - Doubles(sums[0]), Doubles(0));
        sum = sum + value;
        squares = mul_add(value, value, squares);
    }
    sums[1] = sums[2] = 0;
    for (int i = 0; i < Doubles::LANES; ++i) sums[1] += sum[i], sums[2] += squares[i];
}

void histogram(const Setup<double>* s, const Launch* l, const Working* state, const Bins* bins, u64* rows) {
    const u64 slots = u64(bins->count) + 4;
    for (unsigned at = 0; at < l->count; at += Doubles::LANES) {
        const Placement<Doubles> place(finished<Doubles>(*s, *l, state + at).x, *s, *bins);
        for (unsigned i = 0; i < Doubles::LANES && at + i < l->count; ++i) {
            const int slot = int(place.slot[i]);
            rows[slot] += 1;
            rows[int(place.weight_row[i]) * slots + slot] += place.weight[i] >= 1 ? int(place.weight[i]) : 0;
        }
    }
}

// One block of the generator, through the vector code, for checking against known answers.
void philox_block(const unsigned* in, unsigned* out) {
    auto block = philox(in[0], in[1], Words<1>(in[2]), in[3], in[4], in[5]);
    for (int j = 0; j < 4; ++j) out[j] = unsigned(block.word[j].v[0][0]);
}

}
