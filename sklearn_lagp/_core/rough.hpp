// Vectors of float32, twice as many to a register. They may screen candidates, and nothing else.
#pragma once

#include <initializer_list>

#include "simd.hpp"

namespace lagp {

constexpr int kRoughLanes = 2 * kLanes;
using Rough = float __attribute__((vector_size(8 * kLanes)));

inline Rough rough(double x) { return float(x) - Rough{}; }

inline Rough narrow(Vec low, Vec high) {
  using Half = float __attribute__((vector_size(4 * kLanes)));
  const Half halves[] = {__builtin_convertvector(low, Half), __builtin_convertvector(high, Half)};
  Rough both;
  std::memcpy(&both, halves, sizeof both);
  return both;
}

// As for Vec in simd.hpp.
#if defined(__AVX512F__)
inline Rough max(Rough a, Rough b) { return _mm512_maskz_max_ps(0xffff, a, b); }
inline Rough min(Rough a, Rough b) { return _mm512_maskz_min_ps(0xffff, a, b); }
inline Rough sqrt(Rough x) { return _mm512_maskz_sqrt_ps(0xffff, x); }
inline unsigned at_most(Rough a, Rough b) { return _mm512_cmp_ps_mask(a, b, _CMP_LE_OQ); }
#elif defined(__AVX2__)
inline Rough max(Rough a, Rough b) { return _mm256_max_ps(a, b); }
inline Rough min(Rough a, Rough b) { return _mm256_min_ps(a, b); }
inline Rough sqrt(Rough x) { return _mm256_sqrt_ps(x); }
inline unsigned at_most(Rough a, Rough b) {
  return _mm256_movemask_ps(_mm256_cmp_ps(a, b, _CMP_LE_OQ));
}
#else
inline Rough max(Rough a, Rough b) { return a > b ? a : b; }
inline Rough min(Rough a, Rough b) { return a < b ? a : b; }
inline Rough sqrt(Rough x) {
  return Rough{std::sqrt(x[0]), std::sqrt(x[1]), std::sqrt(x[2]), std::sqrt(x[3])};
}
inline unsigned at_most(Rough a, Rough b) {
  return (a[0] <= b[0]) | (a[1] <= b[1]) << 1 | (a[2] <= b[2]) << 2 | (a[3] <= b[3]) << 3;
}
#endif

inline float largest(Rough v) {
  float found = v[0];
  for (int lane = 1; lane < kRoughLanes; ++lane) found = v[lane] > found ? v[lane] : found;
  return found;
}

// exp(x) for -80 < x <= 0, to within 2e-7.
[[gnu::always_inline]] inline Rough exp(Rough x) {
  using Bits = std::uint32_t __attribute__((vector_size(8 * kLanes)));
  const Rough shifted = x * 1.442695f + 0x1.8p23f;
  const Rough r = x - (shifted - 0x1.8p23f) * 0.6931472f;
  Rough series = rough(1.0 / 720);
  for (float term : {1.0f / 120, 1.0f / 24, 1.0f / 6, 0.5f, 1.0f, 1.0f}) series = series * r + term;
  return (Rough)((Bits)series + ((Bits)shifted << 23));
}

}  // namespace lagp
