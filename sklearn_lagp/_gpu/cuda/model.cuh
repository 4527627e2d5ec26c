// What follows the local GPs: the global GP, as in gp/basis.hpp, and the last step.
#pragma once

#include "model/finish.hpp"
#include "pair.cuh"

namespace lagp {

// A block takes kPoints points, so that each entry of the root that it reads serves them all.
class Expand {
 public:
  static constexpr int kThreads = 256, kBlocks = 2, kPoints = 8;
  struct Job {
    Terms terms;
    Index count;  // of the points
    int dim, centre_count;
    const double* points;   // [point][column]
    const double* centres;  // [column][centre]
    const double* beta;     // [centre]
    const double* root;     // its transpose
    double* mean;           // [point]
    double* explained;      // [point], or null
    double* gradient;       // [point][column], or null
  };

  Expand(Team& team, const Job& job)
      : team_(team), job_(job), count_(job.centre_count), k_(team.take(kPoints * count_)) {}

  void run(Index group) {
    const Index first = group * kPoints;
    const int points = int(std::min<Index>(kPoints, job_.count - first));
    for (int p = warp(); p < points; p += warps()) evaluate(first + p, k_ + p * count_);
    if (!job_.explained) return;
    for (int e = points * count_ + thread(); e < kPoints * count_; e += threads()) k_[e] = 0;
    __syncthreads();
    double squares[kPoints] = {};
    for (int c = thread(); c < count_; c += threads()) {
      double entries[kPoints] = {};
#pragma unroll 4
      for (int i = 0; i <= c; ++i) {
        const double root = job_.root[Index(i) * count_ + c];
#pragma unroll
        for (int p = 0; p < kPoints; ++p) entries[p] += root * k_[p * count_ + i];
      }
#pragma unroll
      for (int p = 0; p < kPoints; ++p) squares[p] += entries[p] * entries[p];
    }
#pragma unroll
    for (int p = 0; p < kPoints; ++p)
      if (const double sum = team_.sum(squares[p]); thread() == 0 && p < points)
        job_.explained[first + p] = sum;
  }

 private:
  // One warp finds a point's mean and gradient, and leaves its kernel in k.
  void evaluate(Index i, double* k) const {
    const Terms& terms = job_.terms;
    const int dim = job_.dim;
    const double* point = job_.points + i * dim;
    const auto centre = [&](int c, int j) { return job_.centres[Index(j) * count_ + c]; };
    const auto pair = [&](int c) {
      const auto step = [&, c](int j) { return centre(c, j) - point[j]; };
      return pair_of(terms, dim, terms.output_of(point[dim - 1]),
                     terms.output_of(centre(c, dim - 1)), step);
    };
    for (int f = 0; job_.gradient && f < terms.factor_count(); ++f) {
      for (int c = lane(); c < count_; c += kWarp)
        k[c] = job_.beta[c] * pair(c).falloff(Kernel::absent, f);
      for (int j = 0; j < dim; ++j) {
        double sum = 0, *slope = job_.gradient + i * dim + j;
        for (int c = lane(); c < count_; c += kWarp) sum += k[c] * (centre(c, j) - point[j]);
        sum = 2 * warp_sum(sum) * terms.factors[f].ratio[j];
        if (lane() == 0) *slope = f ? *slope + sum : sum;
      }
    }
    double sum = 0;
    for (int c = lane(); c < count_; c += kWarp)
      k[c] = pair(c).further(), sum += k[c] * job_.beta[c];
    sum = warp_sum(sum);
    if (lane() == 0) job_.mean[i] = sum;
  }

  Team& team_;
  const Job& job_;
  const int count_;
  double* const k_;  // [point][centre]
};

// A thread takes one site.
class LastStep {
 public:
  static constexpr int kThreads = 256, kBlocks = 2;
  struct Job {
    Finish finish;
    Index count;
    int dim;
    const double* X;       // [site][column]
    const double* fields;  // [field][site]
    double* out;           // [mean, latent variance, noise variance, jittered][site]
  };

  LastStep(Team&, const Job& job) : job_(job) {}

  void run(Index group) {
    const Index m = job_.count, i = group * threads() + thread();
    if (i >= m) return;
    const auto field = [&](Field f) { return job_.fields[f * m + i]; };
    const auto found = job_.finish(field, job_.X + i * job_.dim, job_.dim);
    for (int f = 0; f < 3; ++f) job_.out[f * m + i] = found[f];
    job_.out[3 * m + i] = field(kJittered);
  }

 private:
  const Job& job_;
};

}  // namespace lagp
