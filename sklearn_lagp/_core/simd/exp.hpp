// exp and log of vectors. With x = k log 2 + r, exp(x) is 2^k times a polynomial in r: that of
// least relative error among those that are exactly 1 at r = 0.
#pragma once

#include "simd/float32.hpp"

namespace lagp {

// The sum of terms[i] r^i. Odd and even powers are summed apart, which halves the wait.
template <class V, class T, int N>
[[gnu::always_inline]] inline V polynomial(const T (&terms)[N], V r) {
  const V square = r * r;
  V sums[] = {terms[N - 1] - V{}, terms[N - 2] - V{}};
#pragma GCC unroll 16
  for (int i = N - 3; i > 0; --i) sums[(N - 1 - i) % 2] = sums[(N - 1 - i) % 2] * square + terms[i];
  return (sums[(N - 1) % 2] * r + sums[N % 2]) * r + terms[0];
}

// To within two units in the last place, for |x| < 700.
[[gnu::always_inline]] inline Vec exp(Vec x) {
  constexpr double kLog2High = 0x1.62e42fee00000p-1, kLog2Low = 0x1.a39ef35793c76p-33;
#if defined(__AVX512F__)
  constexpr double kRound = 0x1.8p48;  // k moves in sixteenths, so the polynomial is shorter
#else
  constexpr double kRound = 0x1.8p52;
#endif
  const Vec shifted = x * 1.4426950408889634 + kRound;  // the low bits now hold k
  const Vec k = shifted - kRound, r = (x - k * kLog2High) - k * kLog2Low;
#if defined(__AVX512F__)
  constexpr double kTerms[] = {1.0000000000000022,  0.49999999999999734,  0.16666666662849317,
                               0.04166666668193023, 0.008333496178486785, 0.0013888788311161111};
  constexpr Vec kLow = {1.0,  // two registers hold 2^(i/16)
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
  return _mm512_maskz_scalef_pd(0xff, power * r * polynomial(kTerms, r) + power, k);
#else
  using Bits = std::uint64_t __attribute__((vector_size(8 * kLanes)));
  constexpr double kTerms[] = {1.0,
                               1.0000000000000056,
                               0.4999999999999798,
                               0.16666666666564636,
                               0.04166666666820303,
                               0.00833333338294235,
                               0.0013888888529025429,
                               0.0001984117308735243,
                               2.4801900311856668e-05,
                               2.7639187268672163e-06,
                               2.749197556762456e-07};
  return (Vec)((Bits)polynomial(kTerms, r) + ((Bits)shifted << 52));
#endif
}

// To within 2e-7, for -80 < x <= 0. Here r is in units of log 2.
[[gnu::always_inline]] inline Vec32 exp(Vec32 x) {
  using Bits = std::uint32_t __attribute__((vector_size(8 * kLanes)));
  constexpr float kTerms[] = {1.0f,         0.69314698f,   0.24022242f,
                              0.055507338f, 0.0096715132f, 0.001326472f};
  const Vec32 shifted = x * 1.442695f + 0x1.8p23f, r = x * 1.442695f - (shifted - 0x1.8p23f);
  return (Vec32)((Bits)polynomial(kTerms, r) + ((Bits)shifted << 23));
}

// It is called a few times for each Cholesky factor, and takes under 1% of that time.
inline Vec log(Vec x) {
  return per_lane([&](int lane) { return std::log(x[lane]); });
}

}  // namespace lagp
