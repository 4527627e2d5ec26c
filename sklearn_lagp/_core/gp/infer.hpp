// The posterior mode of theta, and optionally the nugget, on each site's design. Searches in logs.
#pragma once

#include <array>
#include <optional>

#include "gp/local_gp.hpp"
#include "optimise/bfgs.hpp"
#include "optimise/brent.hpp"

namespace lagp {

// For a start that is the same in every lane: the first points that `walk_downhill` may visit.
inline Vec likely_visits(double start, double low, double high, double first_step) {
  Vec visits = splat(start);
  for (int side = 1; side <= 2; ++side) {
    double x = start, step = side == 1 ? first_step : -first_step;
    for (int lane = side; lane < kLanes; lane += 2, step *= kGrowth)
      visits[lane] = x = std::clamp(x + step, low, high);
  }
  return visits;
}

// One theta a site, from values of the likelihood alone: they cost a third of a gradient.
// designs is [site][n] and theta is [site]. The tolerance, in log theta, and `cubic` are as in
// `brent`.
inline void infer_theta(const Data& data, const Sites& sites, const Index* designs, int n,
                        const Prior& prior, double tolerance, bool cubic, double* theta) {
  LocalGP gp(data, n);
  const Vec low = splat(std::log(prior.low)), high = splat(std::log(prior.high));
  const double first_step = prior.spread();
  for_each_group(sites.count, [&](Group group) {
    gp.load(sites, designs, group);
    gp.measure([](int) { return splat(1); });
    const Vec nugget = group.gather(sites.nugget);
    // Not inlined, so that every call rounds alike.
    const auto loss = [&](Vec log_theta) __attribute__((noinline)) {
      gp.fit(exp(-log_theta), nugget);
      return -(gp.log_likelihood() + prior.log_density(log_theta));
    };
    const Vec start =
        per_lane([&](int lane) { return prior.start(sites.theta[group.site(lane)]); });
    // A lone site fills every lane, so they can try the first few steps all at once.
    const bool lone = group.site(0) == group.site(1);
    const Vec ahead = lone ? likely_visits(start[0], low[0], high[0], first_step) : splat(kNaN);
    const Vec known = lone ? loss(ahead) : Vec{};
    Bracket found = walk_downhill(start, low, high, first_step, [&](Vec log_theta) {
      for (int lane = 0; lane < kLanes; ++lane)
        if (log_theta[0] == ahead[lane]) return splat(known[lane]);
      return loss(log_theta);
    });
    brent(found, splat(tolerance), tolerance, cubic, loss);
    group.scatter(per_lane([&](int lane) { return prior.finish(found.x[lane]); }), theta);
  });
}

// The likelihood's gradient in each column's log theta, and in the log nugget (last):
//   (1/2) sum_ij (precision * alpha_i alpha_j - P_ij) dK_ij,
// where P is K^-1, less its part along the ones when the mean is estimated.
class LikelihoodGradient {
 public:
  LikelihoodGradient(int n, int dim)
      : terms_(n), alpha_(n), column_(n), mean_part_(n), part_(dim) {}

  // out is [column, nugget].
  void operator()(LocalGP& gp, bool constant_mean, Vec nugget, Vec* out) {
    const int n = gp.n;
    gp.coefficients(alpha_.data());
    for (int i = 0; constant_mean && i < n; ++i) mean_part_[i] = gp.ones[i] / sqrt(gp.ones_norm);
    if (constant_mean) gp.factor.backward(mean_part_.data(), n);
    const Vec precision = gp.precision();
    Vec by_nugget{};
    for (int j = 0; j < n; ++j) {
      for (int i = 0; i < n; ++i) column_[i] = splat(i == j);
      gp.factor.forward(column_.data(), n, j);
      gp.factor.backward(column_.data(), n, j);
      for (int i = j; i < n; ++i)
        terms_(i, j) =
            precision * alpha_[i] * alpha_[j] - column_[i] + mean_part_[i] * mean_part_[j];
      by_nugget += 0.5 * terms_(j, j) * gp.weight[j];
    }
    const auto pair = [&](int i, int j) { return terms_(i, j); };
    std::fill_n(out, gp.dim, Vec{});
    for (int f = 0; f < gp.factors(); ++f) {  // a site's theta stretches them all
      gp.contract(f, pair, part_.data());
      for (int k = 0; k < gp.dim; ++k) out[k] += part_[k];
    }
    out[gp.dim] = nugget * by_nugget;
  }

 private:
  Triangle terms_;
  std::vector<Vec> alpha_, column_, mean_part_, part_;
};

// `thetas` (1 or one a column) and the nugget together. designs is [site][n], and
// out is [site][thetas, nugget].
// Without a prior the nugget stays as it is, as does any parameter whose bounds are equal.
inline void infer_jointly(const Data& data, const Sites& sites, const Index* designs, int n,
                          int thetas, const Prior& theta_prior,
                          const std::optional<Prior>& nugget_prior, double tolerance, double* out) {
  LocalGP gp(data, n);
  LikelihoodGradient differentiate(n, gp.dim);
  const int size = thetas + nugget_prior.has_value();
  const auto prior = [&](int p) -> const Prior& {
    return p < thetas ? theta_prior : *nugget_prior;
  };
  BoxBFGS fresh(size, tolerance, [](int count) { return BoxBFGS::Point(count); });
  for (int p = 0; p < size; ++p)
    fresh.low[p] = std::log(prior(p).low), fresh.high[p] = std::log(prior(p).high);
  BoxBFGS::Point lane_gradient(size);
  std::vector<Vec> point(size), by_column(gp.dim + 1), gradient(thetas + 1);

  for_each_group(sites.count, [&](Group group) {
    gp.load(sites, designs, group);
    std::vector<BoxBFGS> lanes(kLanes, fresh);
    for (int lane = 0; lane < kLanes; ++lane) {
      const Index site = group.site(lane);
      for (int p = 0; p < size; ++p)
        lanes[lane].trial[p] =
            prior(p).start(p < thetas ? sites.theta_of(site, p) : sites.nugget[site]);
    }
    while (
        std::any_of(lanes.begin(), lanes.end(), [](const BoxBFGS& lane) { return !lane.done; })) {
      for (int p = 0; p < size; ++p) point[p] = per_lane([&](int l) { return lanes[l].trial[p]; });
      const Vec nugget = nugget_prior ? exp(point[thetas]) : group.gather(sites.nugget);
      gp.measure([&](int k) { return exp(point[k % thetas]); });
      gp.fit(splat(1), nugget);
      differentiate(gp, data.constant_mean, nugget, by_column.data());
      Vec value = gp.log_likelihood();
      for (int p = 0; p < size; ++p)
        value += prior(p).log_density(point[p]), gradient[p] = prior(p).slope(point[p]);
      for (int k = 0; k <= gp.dim; ++k) gradient[k < gp.dim ? k % thetas : thetas] += by_column[k];
      for (int lane = 0; lane < kLanes; ++lane) {
        for (int p = 0; p < size; ++p) lane_gradient[p] = -gradient[p][lane];
        if (!lanes[lane].done) lanes[lane].tell(-value[lane], lane_gradient);
      }
    }
    group.scatter(group.gather(sites.nugget), out + thetas, thetas + 1);
    for (int p = 0; p < size; ++p) {
      const Vec found = per_lane([&](int lane) { return prior(p).finish(lanes[lane].best[p]); });
      group.scatter(found, out + p, thetas + 1);
    }
  });
}

}  // namespace lagp
