// Integer operations on single words, for both platforms. No header is included: NVRTC has none.

using u64 = unsigned long long;

INLINE u64 wide_product(unsigned a, unsigned b) { return u64(a) * b; }
INLINE unsigned high(u64 product) { return unsigned(product >> 32); }
INLINE unsigned low(u64 product) { return unsigned(product); }
INLINE unsigned xor3(unsigned a, unsigned b, unsigned c) { return a ^ b ^ c; }
