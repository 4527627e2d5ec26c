// A growing design in float64, against which one point at a time is conditioned. Lanes run over the
// design's rows.
#pragma once

#include <vector>

#include "problem/kernels.hpp"

namespace lagp {

template <class K>
class ExactDesign {
 public:
  struct Trial {
    Trial(int n, int dim) : point(dim), column(n) {}

    std::vector<double> point;   // from the site, in lengthscales
    std::vector<double> column;  // L^-1 k
    double covariance = 0, variance = 0;
  };

  ExactDesign(int n, int dim)
      : dim_(dim), stride_(n / kLanes + 1), x_(Index(dim) * stride_), factor_(Index(n) * stride_),
        k_(stride_), inverse_pivot_(n), to_site_(n) {}

  void clear() {
    size_ = 0;
    x_.assign(x_.size(), Vec{}), factor_.assign(factor_.size(), Vec{});
  }

  // Fills in the trial, whose point is given. `variance` is its own, with noise.
  void condition(Trial& trial, double variance) {
    const int vectors = size_ / kLanes + 1;  // the entry after the last row stands for the site
    for (int v = 0; v < vectors; ++v) {
      Vec q{};
      for (int k = 0; k < dim_; ++k) {
        const Vec step = trial.point[k] - x_[Index(k) * stride_ + v];
        q += step * step;
      }
      k_[v] = K::value(q);
    }
    double covariance = entry(k_.data(), size_);
    for (int i = 0; i < size_; ++i) {
      const double left = entry(k_.data(), i), w = trial.column[i] = left * inverse_pivot_[i];
      for (int v = i / kLanes; v < vectors; ++v) k_[v] -= factor_[Index(i) * stride_ + v] * left;
      covariance -= w * to_site_[i], variance -= w * w;
    }
    trial.covariance = covariance, trial.variance = variance;
  }

  // Returns the new entry of L^-1 k(site).
  double append(const Trial& trial) {
    const int j = size_++;
    for (int k = 0; k < dim_; ++k) entry(&x_[Index(k) * stride_], j) = trial.point[k];
    for (int i = 0; i < j; ++i)
      entry(&factor_[Index(i) * stride_], j) = trial.column[i] * inverse_pivot_[i];
    inverse_pivot_[j] = 1 / std::sqrt(trial.variance);
    return to_site_[j] = trial.covariance * inverse_pivot_[j];
  }

 private:
  static double& entry(Vec* values, int i) { return reinterpret_cast<double*>(values)[i]; }

  const int dim_, stride_;
  int size_ = 0;
  std::vector<Vec> x_;       // [column][row]
  std::vector<Vec> factor_;  // [column][row] of L below the diagonal, over the column's pivot
  std::vector<Vec> k_;
  std::vector<double> inverse_pivot_, to_site_;
};

}  // namespace lagp
