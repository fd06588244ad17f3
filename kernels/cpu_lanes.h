// Several SIMD registers used as one number. A step is one long chain of dependent operations, so the
// processor stays busy only when independent chains are interleaved, as every operation here does.

#define EACH(i, count) _Pragma("GCC unroll 16") for (int i = 0; i < count; ++i)

// Returns `expression` for each register i. It is spelt out because loops, even unrolled ones, keep
// GCC from holding a pack in registers and take it far longer to compile.
#define AT(n, expression)         \
    if constexpr (n < N) {        \
        constexpr int i = n;      \
        mapped.v[i] = expression; \
    }
#define MAP(Result, expression) \
    {                           \
        static_assert(N <= 4);  \
        Result mapped;          \
        AT(0, expression)       \
        AT(1, expression)       \
        AT(2, expression)       \
        AT(3, expression)       \
        return mapped;          \
    }

#define UNROLLED _Pragma("GCC unroll 16")
#define ROLLED _Pragma("GCC unroll 1")

// Inlining a very long step into several loops, or all its functions into it, would take minutes to compile.
#if STEP_APART
#define STEP __attribute__((noinline))
#else
#define STEP INLINE
#endif
#define LOOPED __attribute__((noinline))  // for a function that works through arrays
#define STORED inline  // a table that code may index
#if VERY_HEAVY
#define FUNCTION __attribute__((noinline))
#else
#define FUNCTION INLINE
#endif

// N registers of numbers of the type S.
template <class S, int N> struct Pack {
    using Scalar = S;
    using Real = typename Register<S>::Real;
    using Bits = typename Register<S>::Bits;
    static constexpr int WIDTH = BYTES / sizeof(S);  // the lanes of one register
    static constexpr int REGISTERS = N;
    static constexpr int LANES = N * WIDTH;
    static constexpr int SIGN_BIT = 8 * sizeof(S) - 1;
    static constexpr int FRACTION_BITS = sizeof(S) == 4 ? 23 : 52;
    struct Mask { decltype(isa::less(Real{}, Real{})) v[N]; };

    Real v[N];

    Pack() = default;
    INLINE explicit Pack(S value) : Pack(filled(value - Real{})) {}
    static INLINE Pack filled(Real value) MAP(Pack, value)
    static INLINE Bits sign_bits() { return Bits(-Real{}); }
    INLINE S operator[](int lane) const { return v[lane / WIDTH][lane % WIDTH]; }

    friend INLINE Pack operator+(const Pack& a, const Pack& b) MAP(Pack, a.v[i] + b.v[i])
    friend INLINE Pack operator-(const Pack& a, const Pack& b) MAP(Pack, a.v[i] - b.v[i])
    friend INLINE Pack operator*(const Pack& a, const Pack& b) MAP(Pack, a.v[i] * b.v[i])
    friend INLINE Pack operator/(const Pack& a, const Pack& b) MAP(Pack, a.v[i] / b.v[i])
    friend INLINE Pack operator-(const Pack& a) MAP(Pack, -a.v[i])
    friend INLINE Mask operator<(const Pack& a, const Pack& b) MAP(Mask, isa::less(a.v[i], b.v[i]))
    friend INLINE Mask operator<=(const Pack& a, const Pack& b) MAP(Mask, isa::at_most(a.v[i], b.v[i]))
    friend INLINE Mask operator==(const Pack& a, const Pack& b) MAP(Mask, isa::equal(a.v[i], b.v[i]))
    friend INLINE Mask not_above(const Pack& a, const Pack& b) MAP(Mask, isa::not_above(a.v[i], b.v[i]))
    friend INLINE Mask operator>(const Pack& a, const Pack& b) { return b < a; }
    friend INLINE Mask operator>=(const Pack& a, const Pack& b) { return b <= a; }
    friend INLINE Mask either(const Mask& a, const Mask& b) MAP(Mask, isa::either(a.v[i], b.v[i]))
    friend INLINE Mask both(const Mask& a, const Mask& b) MAP(Mask, isa::both(a.v[i], b.v[i]))
    friend INLINE Mask unless(const Mask& a, const Mask& b) MAP(Mask, isa::unless(a.v[i], b.v[i]))
    friend INLINE Mask unordered(const Pack& a, const Pack& b) MAP(Mask, isa::unordered(a.v[i], b.v[i]))

    friend INLINE bool any(const Mask& m) {
        if constexpr (N == 1) {
            return isa::any(m.v[0]);
        } else if constexpr (N == 2) {
            return isa::any(isa::either(m.v[0], m.v[1]));
        } else {
            return isa::any(isa::either(isa::either(m.v[0], m.v[1]), isa::either(m.v[2], m.v[3])));
        }
    }
    friend INLINE bool all(const Mask& m) { return !any(unless(Pack(0) == Pack(0), m)); }
    friend INLINE Pack select(const Mask& m, const Pack& a, const Pack& b)
        MAP(Pack, isa::select(m.v[i], a.v[i], b.v[i]))

    friend INLINE Pack mul_add(const Pack& a, const Pack& b, const Pack& c)
        MAP(Pack, isa::mul_add(a.v[i], b.v[i], c.v[i]))
    // The divider works beside the other units, so a true division is as cheap as a refined estimate.
    friend INLINE Pack quotient(const Pack& a, const Pack& b) { return a / b; }
    friend INLINE Pack f_sqrt(const Pack& a) MAP(Pack, isa::root(a.v[i]))
    friend INLINE Pack f_min(const Pack& a, const Pack& b) MAP(Pack, isa::least(a.v[i], b.v[i]))
    friend INLINE Pack f_max(const Pack& a, const Pack& b) MAP(Pack, isa::greatest(a.v[i], b.v[i]))
    friend INLINE Pack f_abs(const Pack& a) MAP(Pack, Real(Bits(a.v[i]) & ~sign_bits()))

    // `size` must not be negative.
    friend INLINE Pack with_sign_of(const Pack& size, const Pack& a)
        MAP(Pack, Real(Bits(size.v[i]) | (Bits(a.v[i]) & sign_bits())))

    // -a where x is below 0 or above `upper`, which is where x or upper - x has its sign bit set.
    friend INLINE Pack negate_if_outside(const Pack& a, const Pack& x, const Pack& upper)
        MAP(Pack, Real(Bits(a.v[i]) ^ ((Bits(x.v[i]) | Bits(upper.v[i] - x.v[i])) & sign_bits())))

    // -a where k is odd, and 2^k. In both, k holds a whole number in its low bits: see `rounder`.
    friend INLINE Pack negate_if_odd(const Pack& a, const Pack& k)
        MAP(Pack, Real(Bits(a.v[i]) ^ (Bits(k.v[i]) << SIGN_BIT)))
    friend INLINE Pack two_to_the(const Pack& k)
        MAP(Pack, Real((Bits(k.v[i]) << FRACTION_BITS) + Bits(S(1) - Real{})))

    // The biased exponent of a positive number, in the low bits of `rounder`.
    friend INLINE Pack exponent(const Pack& a, const Pack& rounder)
        MAP(Pack, Real((Bits(a.v[i]) >> FRACTION_BITS) | Bits(rounder.v[i])))
};

constexpr bool EXACT_QUOTIENT = true;

template <class R> using Scalar = typename R::Scalar;
template <class R> using Mask = typename R::Mask;
template <class R> constexpr bool is_single = sizeof(Scalar<R>) == 4;

// The numbers from `from` on, one to a lane. They need not be aligned, nor of the pack's precision.
template <class R, class S> INLINE R load(const S* from) {
    typedef S Stored __attribute__((vector_size(R::WIDTH * sizeof(S)), aligned(sizeof(S)), may_alias));
    constexpr int N = R::REGISTERS;
    MAP(R, __builtin_convertvector(*(const Stored*)(from + i * R::WIDTH), typename R::Real))
}

// Each lane's own entry of a table. Plain loads are as fast as the gather instructions of most processors.
typedef int Places32 __attribute__((vector_size(BYTES)));
typedef int Places64 __attribute__((vector_size(BYTES / 2)));

template <class Places, class V, class S> INLINE V gather_register(const S* from, V index) {
    const Places places = __builtin_convertvector(index, Places);
    constexpr int WIDTH = sizeof(Places) / sizeof(int);
    V entries = index;
    EACH(lane, WIDTH) {
        entries[lane] = from[places[lane]];
    }
    return entries;
}

template <class S> INLINE F32 gather_register(const S* from, F32 index) {
    return gather_register<Places32, F32>(from, index);
}

template <class S> INLINE F64 gather_register(const S* from, F64 index) {
    return gather_register<Places64, F64>(from, index);
}

template <class R, class S> INLINE R gather(const S* from, const R& index) {
    constexpr int N = R::REGISTERS;
    MAP(R, gather_register(from, index.v[i]))
}

// The entries on either side of each lane's place, which is not negative. The result is the place's whole part.
INLINE F64 gather_pair(const double* from, F64 place, F64& left, F64& right) {
    left = gather_register(from, place);
    right = gather_register(from + 1, place);
    const Places64 whole = __builtin_convertvector(place, Places64);
    return __builtin_convertvector(whole, F64);
}

// The 32-bit lane in which `low_halves` puts the j-th 64-bit lane of its i-th argument.
INLINE int narrow_lane(int i, int j) { return i * 2 + j / 2 * 4 + j % 2; }

// In float32, one load fetches both. The lanes are in the order that `low_halves` undoes.
INLINE F32 gather_pair(const float* from, F32 place, F32& left, F32& right) {
    const Places32 whole = __builtin_convertvector(place, Places32);
    F64 pairs[2] = {};
#if BYTES == 32
    constexpr int SWAP_MIDDLE = 0xD8;  // the quarters in the order 0, 2, 1, 3
    const __m256i places = _mm256_permute4x64_epi64(__m256i(whole), SWAP_MIDDLE);
    pairs[0] = _mm256_i32gather_pd((const double*)from, _mm256_castsi256_si128(places), 4);
    pairs[1] = _mm256_i32gather_pd((const double*)from, _mm256_extracti128_si256(places, 1), 4);
#else
    typedef double Pair __attribute__((aligned(4), may_alias));
    EACH(i, 2) {
        EACH(j, BYTES / 8) {
            pairs[i][j] = *(const Pair*)(from + whole[narrow_lane(i, j)]);
        }
    }
#endif
    left = F32(isa::low_halves(U64(pairs[0]), U64(pairs[1])));
    right = F32(isa::low_halves(U64(pairs[0]) >> 32, U64(pairs[1]) >> 32));
    return __builtin_convertvector(whole, F32);
}

template <class S, int N>
INLINE Pack<S, N> gather_pair(const S* from, const Pack<S, N>& place, Pack<S, N>& left, Pack<S, N>& right) {
    using R = Pack<S, N>;
    MAP(R, gather_pair(from, place.v[i], left.v[i], right.v[i]))
}

template <class R> INLINE void store(Scalar<R>* to, R value) {
    EACH(i, R::REGISTERS) {
        __builtin_memcpy(to + i * R::WIDTH, &value.v[i], BYTES);
    }
}

// Philox words, each in the low half of a 64-bit lane, where the multiplier wants it. The high halves
// hold rubbish that nothing reads.
template <int N> struct Words {
    U64 v[N];

    Words() = default;
    INLINE Words(unsigned value) : Words(filled(U64(value + U32{}))) {}
    static INLINE Words filled(U64 value) MAP(Words, value)

    friend INLINE Words wide_product(const Words& a, const Words& b) MAP(Words, isa::multiply(a.v[i], b.v[i]))
    friend INLINE Words high(const Words& product) MAP(Words, product.v[i] >> 32)
    friend INLINE Words low(const Words& product) { return product; }
    friend INLINE Words xor3(const Words& a, const Words& b, const Words& c)
        MAP(Words, isa::xor3(a.v[i], b.v[i], c.v[i]))
};

// The words for one register of type S. A register of floats takes two of words.
template <class S> using WordsFor = Words<8 / sizeof(S)>;

// The low words of the indices of the paths from `first` on, in the order that `twice_uniform` undoes. With a
// list, they are `first` plus its entries.
template <class S> INLINE WordsFor<S> path_indices(unsigned first, const unsigned* list = nullptr) {
    WordsFor<S> indices;
    EACH(i, int(8 / sizeof(S))) {
        U64 offset;
        EACH(j, BYTES / 8) {
            offset[j] = sizeof(S) == 8 ? j : narrow_lane(i, j);
        }
        if (list) {
            EACH(j, BYTES / 8) {
                offset[j] = list[offset[j]];
            }
        }
        indices.v[i] = offset + first;
    }
    return indices;
}

// 2u = (word + 1/2) 2^-31. In float32 the word is rounded to nearest, which keeps the result in (0, 2].
INLINE F32 twice_uniform(const WordsFor<float>& words) {
    const F32 word = __builtin_convertvector(isa::low_halves(words.v[0], words.v[1]), F32);
    return isa::mul_add(word, 0x1p-31f - F32{}, 0x1p-32f - F32{});
}

// In float64 the word becomes the fraction of 2^52, and all is exact.
INLINE F64 twice_uniform(const WordsFor<double>& words) {
    const F64 word = F64((words.v[0] & 0xFFFFFFFFu) | U64(0x1p52 - F64{}));
    return isa::mul_add(word, 0x1p-31 - F64{}, (0x1p-32 - 0x1p21) - F64{});
}
