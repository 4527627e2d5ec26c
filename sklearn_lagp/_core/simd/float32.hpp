// Vectors of float32, twice as many to a register. They may screen candidates, and nothing else.
#pragma once

#include "simd/simd.hpp"

namespace lagp {

constexpr int kLanes32 = 2 * kLanes;
using Vec32 = float __attribute__((vector_size(8 * kLanes)));

inline Vec32 splat32(double x) { return float(x) - Vec32{}; }

inline Vec32 narrow(Vec low, Vec high) {
  using Half = float __attribute__((vector_size(4 * kLanes)));
  const Half halves[] = {__builtin_convertvector(low, Half), __builtin_convertvector(high, Half)};
  Vec32 both;
  std::memcpy(&both, halves, sizeof both);
  return both;
}

// As for Vec in simd.hpp.
#if defined(__AVX512F__)
inline Vec32 max(Vec32 a, Vec32 b) { return _mm512_maskz_max_ps(0xffff, a, b); }
inline Vec32 min(Vec32 a, Vec32 b) { return _mm512_maskz_min_ps(0xffff, a, b); }
inline Vec32 sqrt(Vec32 x) { return _mm512_maskz_sqrt_ps(0xffff, x); }
inline unsigned at_most(Vec32 a, Vec32 b) { return _mm512_cmp_ps_mask(a, b, _CMP_LE_OQ); }
#elif defined(__AVX2__)
inline Vec32 max(Vec32 a, Vec32 b) { return _mm256_max_ps(a, b); }
inline Vec32 min(Vec32 a, Vec32 b) { return _mm256_min_ps(a, b); }
inline Vec32 sqrt(Vec32 x) { return _mm256_sqrt_ps(x); }
inline unsigned at_most(Vec32 a, Vec32 b) {
  return _mm256_movemask_ps(_mm256_cmp_ps(a, b, _CMP_LE_OQ));
}
#elif defined(__SSE2__)
inline Vec32 max(Vec32 a, Vec32 b) { return _mm_max_ps(a, b); }
inline Vec32 min(Vec32 a, Vec32 b) { return _mm_min_ps(a, b); }
inline Vec32 sqrt(Vec32 x) { return _mm_sqrt_ps(x); }
inline unsigned at_most(Vec32 a, Vec32 b) { return _mm_movemask_ps(_mm_cmple_ps(a, b)); }
#else
inline Vec32 max(Vec32 a, Vec32 b) { return a > b ? a : b; }
inline Vec32 min(Vec32 a, Vec32 b) { return a < b ? a : b; }
#if defined(__aarch64__)
inline Vec32 sqrt(Vec32 x) { return vsqrtq_f32(x); }
inline unsigned at_most(Vec32 a, Vec32 b) {
  return vaddvq_u32(vcleq_f32(a, b) & uint32x4_t{1, 2, 4, 8});
}
#else
inline Vec32 sqrt(Vec32 x) {
  return Vec32{std::sqrt(x[0]), std::sqrt(x[1]), std::sqrt(x[2]), std::sqrt(x[3])};
}
inline unsigned at_most(Vec32 a, Vec32 b) {
  return (a[0] <= b[0]) | (a[1] <= b[1]) << 1 | (a[2] <= b[2]) << 2 | (a[3] <= b[3]) << 3;
}
#endif
#endif

inline float largest(Vec32 v) {
  float found = v[0];
  for (int lane = 1; lane < kLanes32; ++lane) found = v[lane] > found ? v[lane] : found;
  return found;
}

}  // namespace lagp
