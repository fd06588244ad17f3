// Philox4x32-10 (Salmon, Moraes, Dror and Shaw, 2011). `gpusticky/backends/philox.py` is the same in NumPy.
//
// Each word is an `unsigned` or a vector of them. The types are left open so that a word which all
// paths share stays scalar for as long as it can, which spares a fifth of the multiplications.

template <class Word> struct Block { Word word[4]; };

// The block for the counter (c0, c1, c2, c3), of which DONE rounds have been taken.
template <int DONE = 0, class C0, class C1, class C2, class C3>
INLINE auto philox(C0 c0, C1 c1, C2 c2, C3 c3, unsigned key0, unsigned key1) {
    if constexpr (DONE == PHILOX_ROUNDS) {
        return Block<C0>{{c0, c1, c2, c3}};
    } else {
        const auto product0 = wide_product(c0, MULTIPLIER_0);
        const auto product1 = wide_product(c2, MULTIPLIER_1);
        return philox<DONE + 1>(
            xor3(high(product1), c1, key0),
            low(product1),
            xor3(high(product0), c3, key1),
            low(product0),
            key0 + KEY_STEP_0,
            key1 + KEY_STEP_1
        );
    }
}
