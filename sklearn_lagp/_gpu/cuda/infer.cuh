// The posterior mode of theta, and optionally the nugget, as in gp/infer.hpp.
#pragma once

#include "local_gp.cuh"
#include "optimise/bfgs.hpp"
#include "optimise/brent.hpp"

namespace lagp {

class InferTheta {
 public:
  static constexpr int kThreads = 256, kBlocks = 2;
  struct Job {
    Designs given;
    Prior prior;
    double tolerance;
    bool cubic;
    double* theta;  // [site]
  };

  InferTheta(Team& team, const Job& job) : job_(job), gp_(team, job.given) {}

  void run(Index site) {
    const Sites& sites = job_.given.sites;
    const Prior& prior = job_.prior;
    gp_.measure(site, [](int) { return 1.0; });
    const auto loss = [&](double log_theta) {
      gp_.fit(exp(-log_theta), sites.nugget[site]);
      return -(gp_.log_likelihood() + prior.log_density(log_theta));
    };
    Bracket found = walk_downhill(prior.start(sites.theta[site]), log(prior.low), log(prior.high),
                                  prior.spread(), loss);
    brent(found, job_.tolerance, job_.tolerance, job_.cubic, loss);
    if (thread() == 0) job_.theta[site] = prior.finish(found.x);
  }

 private:
  const Job& job_;
  LocalGP gp_;
};

// Thread 0 runs the optimiser.
class InferJointly {
 public:
  static constexpr int kThreads = 256, kBlocks = 1;
  struct Job {
    Designs given;
    Prior theta_prior, nugget_prior;
    double tolerance;
    int thetas, size;  // the latter also counts the nugget, if that is inferred
    double* out;       // [site][thetas, nugget]
  };

  InferJointly(Team& team, const Job& job)
      : team_(team), job_(job), data_(job.given.data), gradient_(team.take(job.thetas + 1)),
        gp_(team, job.given), pairs_(team.take(gp_.shape.size())),
        scratch_(team.take(gp_.shape.size())), state_(team.take(BoxBFGS::values(job.size))) {}

  void run(Index site) {
    const Sites& sites = job_.given.sites;
    const int thetas = job_.thetas, size = job_.size;
    for (int e = thread(); e < BoxBFGS::values(size); e += threads()) state_[e] = 0;
    __syncthreads();
    double* rest = state_;
    BoxBFGS search(size, job_.tolerance, [&](int count) {
      return rest += count, BoxBFGS::Point{rest - count, size_t(count)};
    });
    for (int p = thread(); p < size; p += threads()) {
      search.low[p] = log(prior(p).low), search.high[p] = log(prior(p).high);
      search.trial[p] = prior(p).start(p < thetas ? sites.theta_of(site, p) : sites.nugget[site]);
    }
    while (!__syncthreads_or(search.done)) {
      const double nugget = size > thetas ? exp(search.trial[thetas]) : sites.nugget[site];
      gp_.measure(site, [&](int k) { return exp(search.trial[k % thetas]); });
      gp_.fit(1, nugget);
      differentiate(site, nugget);
      if (thread() > 0) continue;
      double value = gp_.log_likelihood();
      for (int p = 0; p < size; ++p) {
        value += prior(p).log_density(search.trial[p]);
        gradient_[p] = -(gradient_[p] + prior(p).slope(search.trial[p]));
      }
      search.tell(-value, {gradient_, size_t(size)});
    }
    for (int p = thread(); p <= thetas; p += threads())
      job_.out[site * (thetas + 1) + p] =
          p < size ? prior(p).finish(search.best[p]) : sites.nugget[site];
  }

 private:
  const Prior& prior(int p) const { return p < job_.thetas ? job_.theta_prior : job_.nugget_prior; }

  // As LikelihoodGradient. Only thread 0 touches the gradient.
  void differentiate(Index site, double nugget) {
    const int n = gp_.n, thetas = job_.thetas;
    const Lower shape = gp_.shape;
    gp_.backward(gp_.residual), gp_.backward(gp_.ones), invert();
    const double precision = gp_.precision();
    const double of_mean = data_.constant_mean ? 1 / gp_.ones_norm : 0;
    double by_nugget = 0;
    shape.for_each([&](int e, int i, int j) {
      if (i >= n) return;
      pairs_[e] = precision * gp_.residual[i] * gp_.residual[j] -
                  dot(scratch_ + shape.at(i, i), scratch_ + e, n - i) +
                  of_mean * gp_.ones[i] * gp_.ones[j];
      if (i == j) by_nugget += 0.5 * pairs_[e] * data_.weight_of(job_.given.rows[site * n + i]);
    });
    by_nugget = team_.sum(by_nugget);
    for (int p = 0; thread() == 0 && p <= thetas; ++p)
      gradient_[p] = p < thetas ? 0 : nugget * by_nugget;
    for (int f = data_.kernel == Kernel::absent ? 0 : -1; f < data_.further.factor_count(); ++f) {
      shape.for_each([&](int e, int i, int j) {
        if (j < i && i < n) scratch_[e] = pairs_[e] * gp_.pair(i, j).falloff(data_.kernel, f);
      });
      for (int k = 0; k < gp_.dim; ++k) {
        if (ratio_of(data_.further, f, k) == 0) continue;
        double sum = 0;
        shape.for_each([&](int e, int i, int j) {
          if (j < i && i < n) sum += scratch_[e] * square(gp_.x(i, k) - gp_.x(j, k));
        });
        sum = team_.sum(sum);
        if (thread() == 0) gradient_[k % thetas] += sum * ratio_of(data_.further, f, k);
      }
    }
  }

  // scratch = L^-1, with a thread for each column.
  void invert() {
    for (int j = thread(); j < gp_.n; j += threads()) {
      double* column = scratch_ + gp_.shape.at(0, j);
      for (int i = j; i < gp_.n; ++i) {
        double entry = i == j;
        for (int k = j; k < i; ++k) entry -= gp_.factor[gp_.shape.at(i, k)] * column[k];
        column[i] = entry * gp_.inverse_pivot[i];
      }
    }
    __syncthreads();
  }

  Team& team_;
  const Job& job_;
  const Data& data_;
  double* const gradient_;  // [thetas, nugget]
  LocalGP gp_;
  double *const pairs_, *const scratch_;  // laid out as the factor
  double* const state_;                   // of the optimiser
};

}  // namespace lagp
