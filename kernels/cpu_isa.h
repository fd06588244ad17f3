// One SIMD register, and the few operations on it that differ between instruction sets.

#if defined(__AVX512F__) && defined(__AVX512DQ__)
#define BYTES 64
#define X86(name) _mm512_##name
#elif defined(__AVX2__) && defined(__FMA__)
#define BYTES 32
#define X86(name) _mm256_##name
#else
#define BYTES 16
#if defined(__aarch64__)
#define NEON
#endif
#endif

#if defined(X86)
#include <immintrin.h>
#elif defined(NEON)
#include <arm_neon.h>
#endif

#define INLINE inline __attribute__((always_inline))

typedef float F32 __attribute__((vector_size(BYTES)));
typedef double F64 __attribute__((vector_size(BYTES)));
typedef unsigned U32 __attribute__((vector_size(BYTES)));
typedef unsigned long long U64 __attribute__((vector_size(BYTES)));

template <class S> struct Register;
template <> struct Register<float> {
    using Real = F32;
    using Bits = U32;
};
template <> struct Register<double> {
    using Real = F64;
    using Bits = U64;
};

namespace isa {

// The 64-bit products of the low halves of the lanes, and the low halves of two registers in one. In
// each 16 bytes, `low_halves` puts two of a's before two of b's.
#if defined(X86)
using Ints = decltype(X86(set1_epi32)(0));
INLINE U64 multiply(U64 a, U64 b) { return U64(X86(mul_epu32)(Ints(a), Ints(b))); }
constexpr int EVEN_LANES = 0x88;  // the shuffle that takes lanes 0 and 2 of a, and then those of b
INLINE U32 low_halves(U64 a, U64 b) { return U32(X86(shuffle_ps)(F32(a), F32(b), EVEN_LANES)); }
INLINE F32 mul_add(F32 a, F32 b, F32 c) { return X86(fmadd_ps)(a, b, c); }
INLINE F64 mul_add(F64 a, F64 b, F64 c) { return X86(fmadd_pd)(a, b, c); }
INLINE F32 root(F32 a) { return X86(sqrt_ps)(a); }
INLINE F64 root(F64 a) { return X86(sqrt_pd)(a); }
INLINE F32 least(F32 a, F32 b) { return X86(min_ps)(a, b); }
INLINE F64 least(F64 a, F64 b) { return X86(min_pd)(a, b); }
INLINE F32 greatest(F32 a, F32 b) { return X86(max_ps)(a, b); }
INLINE F64 greatest(F64 a, F64 b) { return X86(max_pd)(a, b); }
#elif defined(NEON)
INLINE U64 multiply(U64 a, U64 b) { return U64(vmull_u32(vmovn_u64(uint64x2_t(a)), vmovn_u64(uint64x2_t(b)))); }
INLINE U32 low_halves(U64 a, U64 b) { return U32(vuzp1q_u32(uint32x4_t(a), uint32x4_t(b))); }
INLINE F32 mul_add(F32 a, F32 b, F32 c) { return vfmaq_f32(c, a, b); }
INLINE F64 mul_add(F64 a, F64 b, F64 c) { return vfmaq_f64(c, a, b); }
INLINE F32 root(F32 a) { return vsqrtq_f32(a); }
INLINE F64 root(F64 a) { return vsqrtq_f64(a); }
#else
INLINE U64 multiply(U64 a, U64 b) { return (a & 0xFFFFFFFFu) * (b & 0xFFFFFFFFu); }
INLINE U32 low_halves(U64 a, U64 b) { return U32{unsigned(a[0]), unsigned(a[1]), unsigned(b[0]), unsigned(b[1])}; }

// The sine's reduction needs a true fused operation, however slowly it comes.
INLINE F32 mul_add(F32 a, F32 b, F32 c) {
    for (int i = 0; i < 4; ++i) {
        a[i] = __builtin_fmaf(a[i], b[i], c[i]);
    }
    return a;
}

INLINE F64 mul_add(F64 a, F64 b, F64 c) {
    for (int i = 0; i < 2; ++i) {
        a[i] = __builtin_fma(a[i], b[i], c[i]);
    }
    return a;
}

INLINE F32 root(F32 a) {
    for (int i = 0; i < 4; ++i) {
        a[i] = __builtin_sqrtf(a[i]);
    }
    return a;
}

INLINE F64 root(F64 a) {
    for (int i = 0; i < 2; ++i) {
        a[i] = __builtin_sqrt(a[i]);
    }
    return a;
}
#endif

#if !defined(X86)
template <class V> INLINE V least(V a, V b) { return a < b ? a : b; }
template <class V> INLINE V greatest(V a, V b) { return a > b ? a : b; }
#endif

// AVX-512 keeps comparisons in mask registers; the others keep them in lanes.
#if BYTES == 64
#define COMPARISON(name, test, code)                                                \
    INLINE __mmask16 name(F32 a, F32 b) { return _mm512_cmp_ps_mask(a, b, code); }  \
    INLINE __mmask8 name(F64 a, F64 b) { return _mm512_cmp_pd_mask(a, b, code); }
INLINE F32 select(__mmask16 m, F32 a, F32 b) { return _mm512_mask_mov_ps(b, m, a); }
INLINE F64 select(__mmask8 m, F64 a, F64 b) { return _mm512_mask_mov_pd(b, m, a); }
INLINE __mmask16 either(__mmask16 a, __mmask16 b) { return _kor_mask16(a, b); }
INLINE __mmask8 either(__mmask8 a, __mmask8 b) { return _kor_mask8(a, b); }
INLINE __mmask16 both(__mmask16 a, __mmask16 b) { return a & b; }
INLINE __mmask8 both(__mmask8 a, __mmask8 b) { return a & b; }
INLINE __mmask16 unless(__mmask16 a, __mmask16 b) { return a & ~b; }
INLINE __mmask8 unless(__mmask8 a, __mmask8 b) { return a & ~b; }
template <class M> INLINE bool any(M m) { return m != 0; }
constexpr int XOR_OF_3 = 0x96;  // the truth table of a ^ b ^ c
INLINE U64 xor3(U64 a, U64 b, U64 c) { return U64(_mm512_ternarylogic_epi64(Ints(a), Ints(b), Ints(c), XOR_OF_3)); }
#else
#define COMPARISON(name, test, code) template <class V> INLINE auto name(V a, V b) { return test; }
template <class M, class V> INLINE V select(M m, V a, V b) { return m ? a : b; }
template <class M> INLINE M either(M a, M b) { return a | b; }
template <class M> INLINE M both(M a, M b) { return a & b; }
template <class M> INLINE M unless(M a, M b) { return a & ~b; }
#if defined(X86)
template <class M> INLINE bool any(M m) { return X86(movemask_ps)(F32(m)); }
#else
template <class M> INLINE bool any(M m) { return U64(m)[0] | U64(m)[1]; }
#endif
INLINE U64 xor3(U64 a, U64 b, U64 c) { return a ^ (b ^ c); }
#endif
COMPARISON(less, a < b, _CMP_LT_OQ)
COMPARISON(at_most, a <= b, _CMP_LE_OQ)
COMPARISON(equal, a == b, _CMP_EQ_OQ)
COMPARISON(not_above, ~(a > b), _CMP_NGT_UQ)
COMPARISON(unordered, (a != a) | (b != b), _CMP_UNORD_Q)

}  // namespace isa
