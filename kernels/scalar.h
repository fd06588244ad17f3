// Operations on single words and truths, for both platforms. No header is included: NVRTC has none.

using u64 = unsigned long long;

INLINE u64 wide_product(unsigned a, unsigned b) { return u64(a) * b; }
INLINE unsigned high(u64 product) { return unsigned(product >> 32); }
INLINE unsigned low(u64 product) { return unsigned(product); }
INLINE unsigned xor3(unsigned a, unsigned b, unsigned c) { return a ^ b ^ c; }

// One path's comparisons.
INLINE bool either(bool a, bool b) { return a | b; }
INLINE bool both(bool a, bool b) { return a & b; }
INLINE bool unless(bool a, bool b) { return a & !b; }
// A warp runs a branch only if one of its threads takes it, so a thread need ask only about itself.
INLINE bool any(bool mask) { return mask; }
INLINE bool all(bool mask) { return mask; }
