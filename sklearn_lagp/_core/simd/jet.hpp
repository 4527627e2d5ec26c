// A number with its first two derivatives, for differentiating a Cholesky factor in theta.
#pragma once

#include <cmath>

namespace lagp {

struct Jet {
  double value = 0, d1 = 0, d2 = 0;
};

inline Jet operator+(Jet a, Jet b) { return {a.value + b.value, a.d1 + b.d1, a.d2 + b.d2}; }
inline Jet operator-(Jet a, Jet b) { return {a.value - b.value, a.d1 - b.d1, a.d2 - b.d2}; }
inline Jet operator*(Jet a, Jet b) {
  return {a.value * b.value, a.d1 * b.value + a.value * b.d1,
          a.d2 * b.value + 2 * a.d1 * b.d1 + a.value * b.d2};
}

inline Jet inverse_sqrt(Jet a) {
  const double root = 1 / std::sqrt(a.value), rate = a.d1 / a.value;
  return {root, -0.5 * root * rate, root * (0.75 * rate * rate - 0.5 * a.d2 / a.value)};
}

// The second derivative of log a.
inline double log_curvature(Jet a) { return a.d2 / a.value - (a.d1 / a.value) * (a.d1 / a.value); }

}  // namespace lagp
