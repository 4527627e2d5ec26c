// The vector type every loop is written on, and the few operations that need intrinsics.
// Lanes that hold different sites never mix, so a result does not depend on its lane.
#pragma once

#include <cmath>
#include <cstdint>
#include <cstring>
#include <limits>
#include <type_traits>

#if defined(__SSE2__)
#include <immintrin.h>
#elif defined(__aarch64__)
#include <arm_neon.h>
#endif

namespace lagp {

#if defined(__AVX512F__)
constexpr int kLanes = 8;
#elif defined(__AVX2__)
constexpr int kLanes = 4;
#else
constexpr int kLanes = 2;
#endif

#if defined(__AVX512F__) || defined(__aarch64__)
constexpr int kRegisters = 32;
#else
constexpr int kRegisters = 16;
#endif

using Index = std::int64_t;
using Vec = double __attribute__((vector_size(8 * kLanes)));
using Mask = decltype(Vec{} < Vec{});  // 64-bit integer lanes; a comparison gives 0 or -1
template <class V>
using Element = std::decay_t<decltype(V{}[0])>;

constexpr double kInf = std::numeric_limits<double>::infinity();
constexpr double kNaN = std::numeric_limits<double>::quiet_NaN();

inline Vec splat(double x) { return x - Vec{}; }

// Both give b if either is NaN.
#if defined(__AVX512F__)
inline Vec max(Vec a, Vec b) { return _mm512_maskz_max_pd(0xff, a, b); }
inline Vec min(Vec a, Vec b) { return _mm512_maskz_min_pd(0xff, a, b); }
#elif defined(__AVX2__)
inline Vec max(Vec a, Vec b) { return _mm256_max_pd(a, b); }
inline Vec min(Vec a, Vec b) { return _mm256_min_pd(a, b); }
#elif defined(__SSE2__)
inline Vec max(Vec a, Vec b) { return _mm_max_pd(a, b); }
inline Vec min(Vec a, Vec b) { return _mm_min_pd(a, b); }
#else
inline Vec max(Vec a, Vec b) { return a > b ? a : b; }
inline Vec min(Vec a, Vec b) { return a < b ? a : b; }
#endif

inline Vec abs(Vec a) { return max(a, -a); }

inline Vec load(const double* from) {
  Vec v;
  std::memcpy(&v, from, sizeof v);
  return v;
}

inline void store(double* to, Vec v) { std::memcpy(to, &v, sizeof v); }

// Loads a value once. On x86, GCC would otherwise load it again in each instruction that uses it.
template <class V>
[[gnu::always_inline]] inline V in_register(V v) {
#if defined(__AVX2__)
  asm("" : "+v"(v));
#endif
  return v;
}

template <class F>
Vec per_lane(F value) {
  Vec v{};
  for (int lane = 0; lane < kLanes; ++lane) v[lane] = value(lane);
  return v;
}

inline Vec sqrt(Vec x) {
#if defined(__AVX512F__)
  return _mm512_maskz_sqrt_pd(0xff, x);
#elif defined(__AVX2__)
  return _mm256_sqrt_pd(x);
#elif defined(__SSE2__)
  return _mm_sqrt_pd(x);
#elif defined(__aarch64__)
  return vsqrtq_f64(x);
#else
  return per_lane([&](int lane) { return std::sqrt(x[lane]); });
#endif
}

// Bit i is set where a[i] <= b[i].
inline unsigned at_most(Vec a, Vec b) {
#if defined(__AVX512F__)
  return _mm512_cmp_pd_mask(a, b, _CMP_LE_OQ);
#elif defined(__AVX2__)
  return _mm256_movemask_pd(_mm256_cmp_pd(a, b, _CMP_LE_OQ));
#elif defined(__SSE2__)
  return _mm_movemask_pd(_mm_cmple_pd(a, b));
#elif defined(__aarch64__)
  return unsigned(vaddvq_u64(vcleq_f64(a, b) & uint64x2_t{1, 2}));
#else
  return (a[0] <= b[0]) | (a[1] <= b[1]) << 1;
#endif
}

inline bool any(Mask m) { return at_most(m ? Vec{} : splat(1), Vec{}) != 0; }

// Packs the lanes of a and b whose bit is set; may write kLanes values to each output.
inline int compress(unsigned bits, Vec a, Vec b, double* to_a, double* to_b) {
#if defined(__AVX512F__)
  store(to_a, _mm512_mask_compress_pd(a, bits, a));
  store(to_b, _mm512_mask_compress_pd(b, bits, b));
  return __builtin_popcount(bits);
#elif defined(__AVX2__)
  // For each value of `bits`, the 32-bit halves to take, four bits to each.
  static constexpr std::uint32_t kHalves[] = {
      0,    0x10,   0x32,   0x3210,   0x54,   0x5410,   0x5432,   0x543210,
      0x76, 0x7610, 0x7632, 0x763210, 0x7654, 0x765410, 0x765432, 0x76543210};
  const __m256i order = _mm256_srlv_epi32(_mm256_set1_epi32(int(kHalves[bits])),
                                          _mm256_setr_epi32(0, 4, 8, 12, 16, 20, 24, 28));
  store(to_a, (Vec)_mm256_permutevar8x32_ps((__m256)a, order));
  store(to_b, (Vec)_mm256_permutevar8x32_ps((__m256)b, order));
  return __builtin_popcount(bits);
#else
  int count = 0;
  for (int lane = 0; lane < kLanes; ++lane) {
    to_a[count] = a[lane];
    to_b[count] = b[lane];
    count += bits >> lane & 1;
  }
  return count;
#endif
}

// The sum of the lanes, for loops in which they hold parts of one site's sum.
inline double total(Vec v) {
  double sum = 0;
  for (int lane = 0; lane < kLanes; lane += 2) sum += v[lane] + v[lane + 1];
  return sum;
}

template <class T>
Vec dot(const Vec* a, const T* b, int count) {
  Vec even{}, odd{};
  for (int i = 0; i + 1 < count; i += 2) {
    even += a[i] * b[i];
    odd += a[i + 1] * b[i + 1];
  }
  if (count % 2) even += a[count - 1] * b[count - 1];
  return even + odd;
}

}  // namespace lagp
