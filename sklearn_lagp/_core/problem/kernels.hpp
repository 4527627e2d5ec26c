// Correlation as a function of q = |x - x'|^2 / theta. Matern kernels use r = sqrt(2 nu q).
#pragma once

#include "simd/exp.hpp"

namespace lagp {

// Exponents stop at a correlation near 1e-100, or 1e-13 in float32, which keeps products from going
// subnormal.
inline Vec capped(Vec exponent) { return min(splat(230), exponent); }
#ifndef LAGP_GPU
inline Vec32 capped(Vec32 exponent) { return min(splat32(30), exponent); }
#endif

struct Gaussian {
  template <class V>
  [[gnu::always_inline]] static V value(V q) {
    return exp(-capped(q));
  }
  static Vec falloff(Vec q) { return value(q); }            // -dk/dq
  static Vec curvature(Vec q) { return q * q * value(q); }  // q^2 d2k/dq2
};

template <int TwoNu>
struct Matern {
  template <class V>
  static V radius(V q) {
    return capped(sqrt(q * TwoNu));
  }

  template <class V>
  [[gnu::always_inline]] static V value(V q) {
    using T = Element<V>;
    const V r = radius(q), decay = exp(-r);
    if (TwoNu == 1) return decay;
    if (TwoNu == 3) return (1 + r) * decay;
    if (TwoNu == 5) return (1 + r * (1 + r * T(1.0 / 3))) * decay;
    return (1 + r * (1 + r * (T(0.4) + r * T(1.0 / 15)))) * decay;
  }

  [[gnu::always_inline]] static Vec falloff(Vec q) {
    const Vec r = radius(q), decay = exp(-r);
    if (TwoNu == 1) return r > 0 ? 0.5 * decay / r : Vec{};  // the cusp has no slope
    if (TwoNu == 3) return 1.5 * decay;
    if (TwoNu == 5) return (5.0 / 6) * (1 + r) * decay;
    return (7.0 / 30) * (3 + r * (3 + r)) * decay;
  }

  static Vec curvature(Vec q) {
    const Vec r = radius(q), common = 0.25 * r * exp(-r);
    if (TwoNu == 1) return (1 + r) * common;
    if (TwoNu == 3) return r * r * common;
    if (TwoNu == 5) return r * r * r * (1.0 / 3) * common;
    return r * r * r * (1 + r) * (1.0 / 15) * common;
  }
};

// 1 where the columns are equal, and otherwise 0.
struct Same {
  static Vec value(Vec q) { return q > 0 ? Vec{} : splat(1); }
  static Vec falloff(Vec) { return Vec{}; }
  static Vec curvature(Vec) { return Vec{}; }
};

// The covariance between two outputs. Its "squared distance" is that covariance itself.
struct Coregion : Same {
  static Vec value(Vec q) { return q; }
};

// Stands for the main term of a kernel that has none.
struct Absent : Same {
  template <class V>
  static V value(V) {
    return V{};
  }
};

// From the roughest to the smoothest, and then those three. Python takes its kernels from the
// names.
enum class Kernel { matern12, matern32, matern52, matern72, gaussian, same, coregion, absent };
#ifndef LAGP_GPU
constexpr const char* kKernelNames[] = {"matern12", "matern32", "matern52", "matern72", "gaussian"};
#endif

// Calls body(K{}), so that the loop inside it is compiled once for each kernel.
template <class Body>
void with_main_kernel(Kernel kernel, Body body) {
  switch (kernel) {
    case Kernel::gaussian: return body(Gaussian{});
    case Kernel::matern12: return body(Matern<1>{});
    case Kernel::matern32: return body(Matern<3>{});
    case Kernel::matern52: return body(Matern<5>{});
    case Kernel::matern72: return body(Matern<7>{});
    default: return body(Absent{});
  }
}

// The same for any factor of a kernel.
template <class Body>
void with_kernel(Kernel kernel, Body body) {
  if (kernel == Kernel::coregion) return body(Coregion{});
  kernel == Kernel::same ? body(Same{}) : with_main_kernel(kernel, body);
}

// out[i] = k(scale * q[i]), for every `step`-th i. The two may be the same array.
inline void correlate(Kernel kernel, const Vec* q, Vec scale, Index count, Vec* out, int step = 1) {
  with_kernel(kernel, [=](auto k) {
    for (Index i = 0; i < count; i += step) out[i] = k.value(q[i] * scale);
  });
}

// out[i] = -dk/dq at q[i].
inline void falloff(Kernel kernel, const Vec* q, Index count, Vec* out) {
  with_kernel(kernel, [&](auto k) {
    for (Index i = 0; i < count; ++i) out[i] = k.falloff(q[i]);
  });
}

}  // namespace lagp
