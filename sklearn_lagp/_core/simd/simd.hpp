// The vector type every loop is written on, and the few operations that need intrinsics.
// Lanes that hold different sites never mix, so a result does not depend on its lane.
#pragma once

#include <cmath>
#include <cstdint>
#include <cstring>
#include <limits>

#if defined(__SSE2__)
#include <immintrin.h>
#endif

namespace lagp {

#if defined(__AVX512F__)
constexpr int kLanes = 8;
#elif defined(__AVX2__)
constexpr int kLanes = 4;
#else
constexpr int kLanes = 2;
#endif

using Index = std::int64_t;
using Vec = double __attribute__((vector_size(8 * kLanes)));
using Mask = decltype(Vec{} < Vec{});  // 64-bit integer lanes; a comparison gives 0 or -1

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

template <class F>
Vec per_lane(F value) {
  Vec v{};
  for (int lane = 0; lane < kLanes; ++lane) v[lane] = value(lane);
  return v;
}

inline Vec log(Vec x) {
  return per_lane([&](int lane) { return std::log(x[lane]); });
}

inline Vec sqrt(Vec x) {
#if defined(__AVX512F__)
  return _mm512_maskz_sqrt_pd(0xff, x);
#elif defined(__AVX2__)
  return _mm256_sqrt_pd(x);
#elif defined(__SSE2__)
  return _mm_sqrt_pd(x);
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

// exp(x) to about one unit in the last place, for |x| < 700: x = k log 2 + r, then a series in r.
[[gnu::always_inline]] inline Vec exp(Vec x) {
  constexpr double kLog2High = 0x1.62e42fee00000p-1, kLog2Low = 0x1.a39ef35793c76p-33;
#if defined(__AVX512F__)
  // k moves in sixteenths, and two registers hold 2^(i/16), so the series is half as long.
  constexpr double kRound = 0x1.8p48;
  constexpr int kDegree = 7;
#else
  constexpr double kRound = 0x1.8p52;
  constexpr int kDegree = 13;
#endif
  constexpr double kSeries[] = {1.0,
                                1.0,
                                1.0 / 2,
                                1.0 / 6,
                                1.0 / 24,
                                1.0 / 120,
                                1.0 / 720,
                                1.0 / 5040,
                                1.0 / 40320,
                                1.0 / 362880,
                                1.0 / 3628800,
                                1.0 / 39916800,
                                1.0 / 479001600,
                                1.0 / 6227020800};
  const Vec shifted = x * 1.4426950408889634 + kRound;  // the low bits now hold k
  const Vec k = shifted - kRound;
  const Vec r = (x - k * kLog2High) - k * kLog2Low;
  Vec series = splat(kSeries[kDegree]);
#pragma GCC unroll 16
  for (int i = kDegree - 1; i > 0; --i) series = series * r + kSeries[i];
#if defined(__AVX512F__)
  constexpr Vec kLow = {1.0,
                        1.0442737824274138,
                        1.0905077326652577,
                        1.1387886347566916,
                        1.189207115002721,
                        1.241857812073484,
                        1.2968395546510096,
                        1.3542555469368927};
  constexpr Vec kHigh = {1.4142135623730951, 1.4768261459394993, 1.5422108254079407,
                         1.6104903319492543, 1.681792830507429,  1.7562521603732995,
                         1.8340080864093424, 1.9152065613971474};
  const Vec power = _mm512_permutex2var_pd(kLow, (__m512i)shifted, kHigh);
  return _mm512_maskz_scalef_pd(0xff, power * r * series + power, k);
#else
  using Bits = std::uint64_t __attribute__((vector_size(8 * kLanes)));
  return (Vec)((Bits)(series * r + 1.0) + ((Bits)shifted << 52));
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
