// The formulas of the GP on a design, in terms of L, where L L' = K. Both processors read them.
#pragma once

#include "problem/problem.hpp"

namespace lagp {

// Bounds, and a Gamma prior; shape 1 and rate 0 for none.
struct Prior {
  double low, high, shape, rate;

  Vec log_density(Vec log_value) const { return (shape - 1) * log_value - rate * exp(log_value); }
  Vec slope(Vec log_value) const { return (shape - 1) - rate * exp(log_value); }
  double spread() const { return 1 / std::sqrt(std::max(shape, 1.0)); }  // in the log
  double start(double value) const { return std::log(std::clamp(value, low, high)); }
  double finish(double log_value) const {
    return log_value <= std::log(low)    ? low
           : log_value >= std::log(high) ? high
                                         : std::exp(log_value);
  }
};

class Solution {
 public:
  Solution(const Data& data, int size) : n(size), data_(data) {}

  const int n;
  Vec level{};             // the estimated constant mean, or zero
  Vec ones_norm{}, psi{};  // the squared lengths of L^-1 1 and of L^-1 (y - level)
  Vec jitter{};            // what the diagonal needed in order to factor

  struct Prediction {
    Vec mean, unexplained;  // the latter: variance without noise, as a share of the process's
    Vec share;              // L' times the kriging weights is L^-1 k, plus this times L^-1 1
  };

  double degrees() const { return n - data_.constant_mean; }

  // 1 / the process variance: known, or its estimate.
  Vec precision() const {
    return data_.variance > 0 ? splat(1 / data_.variance) : degrees() / safe_psi();
  }

 protected:
  Vec diagonal(Vec sill, Vec nugget, Vec weight, Vec known) const {
    return sill + (max(nugget * weight + known, min(nugget, splat(kSmallestNoise))) + jitter);
  }

  // `attempt(smallest)` fills K and factors it, and says where a pivot was not above `smallest`.
  template <class Attempt>
  void factor_with_jitter(Attempt attempt) {
    jitter = Vec{};
    for (int attempts = 0; attempts < 8; ++attempts) {
      const Mask failed = attempt(kSmallestNoise / 10);
      if (!any(failed)) break;
      jitter = failed ? max(100 * jitter, splat(10 * kSmallestNoise)) : jitter;
    }
  }

  // Sets the level and psi. residual is L^-1 (y - offset), until `subtract(shift)` takes so many
  // times `ones`, which is L^-1 1, from it.
  template <class Subtract>
  void centre(Vec offset, const Vec* residual, const Vec* ones, Subtract subtract) {
    level = offset;
    if (data_.constant_mean) {
      ones_norm = dot(ones, ones, n);
      const Vec shift = dot(ones, residual, n) / ones_norm;
      subtract(shift);
      level += shift;
    }
    psi = dot(residual, residual, n);
  }

  // Up to a constant, with the mean and (unless known) the variance integrated out.
  template <class InversePivot>
  Vec log_likelihood(InversePivot inverse_pivot) const {
    Vec sum = data_.variance > 0
                  ? -0.5 * (psi / data_.variance + degrees() * std::log(data_.variance))
                  : -0.5 * degrees() * log(safe_psi());
    Vec product = data_.constant_mean ? 1 / sqrt(ones_norm) : splat(1);
    for (int i = 0; i < n; ++i) {
      product *= inverse_pivot(i);
      if (i % 32 == 31 || i == n - 1) sum += log(product), product = splat(1);
    }
    return sum;
  }

  // w is L^-1 k, for the kernel between the design and a site of this sill.
  Prediction predict(Vec sill, const Vec* w, const Vec* residual, const Vec* ones) const {
    Prediction out{level + dot(w, residual, n), max(Vec{}, sill - dot(w, w, n)), Vec{}};
    if (data_.constant_mean) {
      const Vec missing = 1 - dot(w, ones, n);
      out.share = missing / ones_norm, out.unexplained += missing * out.share;
    }
    return out;
  }

  const Data& data_;

 private:
  Vec safe_psi() const { return max(splat(1e-200), psi); }
};

struct Predictions {
  double* mean;            // [site]
  double* unexplained;     // [site]: variance without noise, as a share of the process variance
  double* psi;             // [site]: (y - level)' K^-1 (y - level)
  double* log_likelihood;  // [site]
  double* jitter;          // [site]: what the diagonal needed in order to factor
  double* weights;         // [site][n]: kriging weights; null if not wanted
  double* gradient;        // [site][column]: of the mean; null if not wanted
};

}  // namespace lagp
