// Prediction at each site from its design.
#pragma once

#include "gp/local_gp.hpp"

namespace lagp {

// designs is [site][n], and holds row numbers.
inline void predict(const Data& data, const Sites& sites, const Index* designs, int n,
                    const Predictions& out) {
  LocalGP gp(data, n);
  std::vector<Vec> w(n), alpha(n), gradient(gp.dim);
  for_each_group(sites.count, [&](Group group) {
    gp.load(sites, designs, group);
    gp.measure(sites, group);
    gp.fit(splat(1), group.gather(sites.nugget));
    const LocalGP::Prediction prediction = gp.predict(w.data());
    group.scatter(prediction.mean, out.mean);
    group.scatter(prediction.unexplained, out.unexplained);
    group.scatter(gp.psi, out.psi);
    group.scatter(gp.log_likelihood(), out.log_likelihood);
    group.scatter(gp.jitter, out.jitter);
    if (out.weights) {
      gp.factor.backward(w.data(), n);
      for (int i = 0; i < n; ++i) group.scatter(w[i], out.weights + i, n);
    }
    if (out.gradient) {
      gp.coefficients(alpha.data());
      gradient.assign(gp.dim, Vec{});
      for (int f = 0; f < gp.factors(); ++f) {
        gp.falloffs(f, n, w.data());
        for (int k = 0; k < gp.dim; ++k) {
          Vec sum{};
          for (int i = 0; i < n; ++i) sum += alpha[i] * w[i] * gp.x[i * gp.dim + k];
          gradient[k] += sum * gp.column_factor(f, k);
        }
      }
      for (int k = 0; k < gp.dim; ++k) {
        const Vec theta = per_lane([&](int lane) { return sites.theta_of(group.site(lane), k); });
        group.scatter(2 * gradient[k] / sqrt(theta), out.gradient + k, gp.dim);
      }
    }
  });
}

}  // namespace lagp
