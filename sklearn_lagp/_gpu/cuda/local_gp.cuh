// The GP on one site's design, with a thread for each row of its Cholesky factor.
#pragma once

#include "gp/solution.hpp"
#include "pair.cuh"

namespace lagp {

// What the kernels that solve a design are all given.
struct Designs {
  Data data;
  Sites sites;
  const Index* rows;  // [site][n]
  int n;
};

// The site's kernel, y and the ones follow K as rows n, n + 1 and n + 2, so that factoring also
// solves for them.
class LocalGP : public Solution {
 public:
  LocalGP(Team& team, const Designs& given)
      : Solution(given.data, given.n), dim(given.sites.dim), shape{n + 3, n}, w(team.take(n)),
        residual(team.take(n)), ones(team.take(n)), inverse_pivot(team.take(n)),
        factor(team.take(shape.size())), given_(given), outputs_(team.take<int>(n + 1)),
        distance_(team.take(shape.size())), x_(team.take(Index(dim) * (n + 1))) {}

  const int dim;
  const Lower shape;
  double *const w, *const residual, *const ones;  // [row]: L^-1 times k, y - level and 1
  double *const inverse_pivot, *const factor;     // 1 / L_ii, and L below its diagonal

  // From the site, which is row n, in lengthscales.
  double x(int i, int k) const { return x_[k * (n + 1) + i]; }

  auto pair(int i, int j, double scale = 1) const {
    const auto step = [this, i, j](int k) { return x(i, k) - x(j, k); };
    return pair_of(data_.further, dim, outputs_[i], outputs_[j], step, scale);
  }

  // `theta_of(k)` gives column k's theta.
  template <class ThetaOf>
  void measure(Index site, ThetaOf theta_of) {
    const double* origin = given_.sites.X + site * dim;
    rows_ = given_.rows + site * n;
    for (int i = thread(); i <= n; i += threads()) {
      const double* own = i < n ? data_.X + rows_[i] * dim : origin;
      outputs_[i] = data_.output_at(own);
      for (int k = 0; k < dim; ++k) x_[k * (n + 1) + i] = (own[k] - origin[k]) * rsqrt(theta_of(k));
    }
    __syncthreads();
    shape.for_each([&](int e, int i, int j) {
      distance_[e] = i <= n && data_.kernel != Kernel::absent ? pair(i, j).squared_distance() : 0;
    });
  }

  // Factors K with the distances times `scale`.
  void fit(double scale, double nugget) {
    // Taking out a nearby y first keeps small differences from drowning in a large level.
    const double offset = data_.constant_mean ? data_.y[rows_[0]] : 0;
    factor_with_jitter([&](double smallest) {
      fill(scale, nugget, offset);
      bool failed = false;
      wherever(factor, [&](double* values) { failed = cholesky(values, smallest); });
      return __syncthreads_or(failed);
    });
    for (int j = thread(); j < n; j += threads()) {
      const double* last = factor + shape.at(n, j);
      w[j] = last[0], residual[j] = last[1], ones[j] = last[2];
    }
    __syncthreads();
    centre(offset, residual, ones, [&](double shift) { add_ones(-shift, residual); });
  }

  double log_likelihood() const {
    return Solution::log_likelihood([&](int i) { return inverse_pivot[i]; });
  }

  // After fit() at scale 1.
  Prediction predict() const {
    return Solution::predict(data_.sills[outputs_[n]], w, residual, ones);
  }

  void add_ones(double times, double* v) const {
    __syncthreads();
    for (int i = thread(); i < n; i += threads()) v[i] += times * ones[i];
    __syncthreads();
  }

  // v = L^-T v.
  void backward(double* v) const {
    for (int i = n - 1; i >= 0; --i) {
      __syncthreads();
      for (int k = thread(); k < i; k += threads())
        v[k] -= factor[shape.at(i, k)] * (v[i] * inverse_pivot[i]);
    }
    for (int i = thread(); i < n; i += threads()) v[i] *= inverse_pivot[i];
    __syncthreads();
  }

 private:
  // Until the first barrier, a thread reads only the distances that it wrote.
  void fill(double scale, double nugget, double offset) {
    with_main_kernel(data_.kernel, [&](auto k) {
#pragma unroll 2
      for (int e = thread(); e < shape.size(); e += threads())
        factor[e] = k.value(distance_[e] * scale);
    });
    if (data_.further)
      shape.for_each([&](int e, int i, int j) {
        if (j < i && i <= n) factor[e] += pair(i, j, scale).further();
      });
    __syncthreads();
    for (int j = thread(); j < n; j += threads()) {
      const Index row = rows_[j];
      factor[shape.at(j, j)] =
          diagonal(data_.sills[outputs_[j]], nugget, data_.weight_of(row), data_.known_of(row));
      factor[shape.at(n + 1, j)] = data_.y[row] - offset, factor[shape.at(n + 2, j)] = 1;
    }
  }

  // A column at a time. Each thread finds the pivot for itself, which spares a second barrier.
  bool cholesky(double* values, double smallest) const {
    bool failed = false;
    for (int j = 0; j < n; ++j) {
      __syncthreads();
      for (int i = j + 1 + thread(); i < shape.rows; i += threads()) {
        double entry = values[shape.at(i, j)], pivot = values[shape.at(j, j)];
        const double* column = values;
#pragma unroll 8
        for (int k = 0; k < j; column += shape.rows - ++k)
          entry -= column[i] * column[j], pivot -= column[j] * column[j];
        const double inverse = rsqrt(pivot);
        values[shape.at(i, j)] = entry * inverse, failed |= !(pivot > smallest);
        if (i == j + 1) inverse_pivot[j] = inverse;
      }
    }
    return failed;
  }

  const Designs& given_;
  int* const outputs_;
  double *const distance_, *const x_;  // the former is laid out as the factor
  const Index* rows_ = nullptr;
};

class Predict {
 public:
  static constexpr int kThreads = 256, kBlocks = 2;
  struct Job {
    Designs given;
    Predictions out;
  };

  Predict(Team& team, const Job& job)
      : data_(job.given.data), sites_(job.given.sites), out_(job.out), gp_(team, job.given) {}

  void run(Index site) {
    const int n = gp_.n;
    gp_.measure(site, [&](int k) { return sites_.theta_of(site, k); });
    gp_.fit(1, sites_.nugget[site]);
    const LocalGP::Prediction found = gp_.predict();
    if (thread() == 0) {
      out_.mean[site] = found.mean, out_.unexplained[site] = found.unexplained;
      out_.psi[site] = gp_.psi, out_.log_likelihood[site] = gp_.log_likelihood();
      out_.jitter[site] = gp_.jitter;
    }
    if (out_.weights) {
      gp_.add_ones(found.share, gp_.w), gp_.backward(gp_.w);
      for (int i = thread(); i < n; i += threads()) out_.weights[site * n + i] = gp_.w[i];
    }
    if (out_.gradient) differentiate(site, out_.gradient + site * gp_.dim);
  }

 private:
  void differentiate(Index site, double* gradient) {
    gp_.backward(gp_.residual);
    for (int f = -1; f < data_.further.factor_count(); ++f) {
      for (int i = thread(); i < gp_.n; i += threads())
        gp_.w[i] = gp_.residual[i] * gp_.pair(gp_.n, i).falloff(data_.kernel, f);
      __syncthreads();
      for (int k = thread(); k < gp_.dim; k += threads()) {
        double sum = 0;
        for (int i = 0; i < gp_.n; ++i) sum += gp_.w[i] * gp_.x(i, k);
        sum *= 2 * ratio_of(data_.further, f, k) * rsqrt(sites_.theta_of(site, k));
        gradient[k] = f < 0 ? sum : gradient[k] + sum;
      }
      __syncthreads();
    }
  }

  const Data& data_;
  const Sites& sites_;
  const Predictions& out_;
  LocalGP gp_;
};

}  // namespace lagp
