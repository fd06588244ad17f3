// Philox4x32-10 (Salmon, Moraes, Dror and Shaw, 2011).
//
// Each word is an `unsigned` or a vector of them. The types are left open so that a word which all
// paths share stays scalar for as long as it can, which spares a fifth of the multiplications.

template <class Word> struct Block { Word word[4]; };

template <int DONE = 0, class C0, class C1, class C2, class C3>
INLINE auto philox(C0 c0, C1 c1, C2 c2, C3 c3, unsigned key0, unsigned key1) {
    if constexpr (DONE == 10) {
        return Block<C0>{{c0, c1, c2, c3}};
    } else {
        auto p0 = wide_product(c0, 0xD2511F53u);
        auto p1 = wide_product(c2, 0xCD9E8D57u);
        return philox<DONE + 1>(xor3(high(p1), c1, key0), low(p1), xor3(high(p0), c3, key1), low(p0),
                                 key0 + 0x9E3779B9u, key1 + 0xBB67AE85u);
    }
}
