// The error and log variance of predicting held-out rows, with derivatives in the log of each
// column's theta, of the nugget, and of a known process variance; then of each further factor's
// thetas; then of each further term's share. `fit` learns from these.
//
// Over the design and the site, let a = (-weights, 1) and alpha = (K^-1 (y - level), 0). Then
//   d error = -alpha' dK a,    d variance = a' dK a,    d psi = -alpha' dK alpha.
#pragma once

#include <array>

#include "gp/local_gp.hpp"

namespace lagp {

// The number of values and derivatives.
inline int holdout_width(const Data& data) {
  return data.tree.dim + 3 + data.tree.dim * data.further.factor_count() +
         int(data.further.terms.size());
}

// Site i stands for training row rows[i], and designs is [site][n].
// out is [site][error, log variance][value, derivatives].
inline void holdout(const Data& data, const Sites& sites, const Index* rows, const Index* designs,
                    int n, double* out) {
  LocalGP gp(data, n);
  const int dim = gp.dim, width = holdout_width(data);
  const bool fixed = data.variance > 0;
  std::vector<Vec> a(n + 1), alpha(n + 1), by_theta(2 * dim), entries(n + 1);
  for_each_group(sites.count, [&](Group group) {
    const auto own = [&](auto of) {
      return per_lane([&](int lane) { return of(rows[group.site(lane)]); });
    };
    const Vec weight = own([&](Index row) { return data.weight_of(row); });
    const Vec known = own([&](Index row) { return data.known_of(row); });
    const Vec nugget = group.gather(sites.nugget);
    gp.load(sites, designs, group);
    gp.measure(sites, group);
    gp.fit(splat(1), nugget);
    const LocalGP::Prediction prediction = gp.predict(a.data());
    const Vec error = own([&](Index row) { return data.y[row]; }) - prediction.mean;
    const Vec share = max(splat(1e-16), prediction.unexplained + nugget * weight + known);
    gp.factor.backward(a.data(), n);
    for (int i = 0; i < n; ++i) a[i] = -a[i];
    a[n] = splat(1);
    gp.coefficients(alpha.data());

    const Vec per_share = 1 / share, per_psi = fixed ? Vec{} : 1 / gp.safe_psi();
    const auto pair = [&](int i, int j) {
      return std::array<Vec, 2>{-(alpha[i] * a[j] + alpha[j] * a[i]),
                                2 * (a[i] * a[j] * per_share - alpha[i] * alpha[j] * per_psi)};
    };
    gp.contract<2>(0, n + 1, pair, by_theta.data());
    for (int m = 0; m < 2; ++m) {
      Vec by_nugget = 0.5 * pair(n, n)[m] * weight, by_known = 0.5 * pair(n, n)[m] * known;
      for (int i = 0; i < n; ++i) {
        by_nugget += 0.5 * pair(i, i)[m] * gp.weight[i];
        by_known += 0.5 * pair(i, i)[m] * gp.known[i];
      }
      double* to = out + m * width;
      group.scatter(m == 0 ? error : log(share / gp.precision()), to, 2 * width);
      for (int k = 0; k < dim; ++k) group.scatter(by_theta[m * dim + k], to + 1 + k, 2 * width);
      group.scatter(nugget * by_nugget, to + 1 + dim, 2 * width);
      group.scatter(double(m == 1 && fixed) - by_known, to + 2 + dim, 2 * width);
    }
    double* to = out + dim + 3;
    for (int f = 1; f < gp.factors(); ++f, to += dim) {
      gp.contract<2>(f, n + 1, pair, by_theta.data());
      for (int m = 0; m < 2; ++m)
        for (int k = 0; k < dim; ++k)
          group.scatter(by_theta[m * dim + k], to + m * width + k, 2 * width);
    }
    for (const Term& term : data.further.terms) {
      Vec by_share[2] = {};
      for (int i = 0; i <= n; ++i) {
        gp.correlations(term, i, entries.data());
        // A pair stands for two entries of the matrix, except on its diagonal.
        entries[i] = splat(0.5);
        for (int j = 0; j <= i; ++j)
          for (int m = 0; m < 2; ++m) by_share[m] += pair(i, j)[m] * entries[j];
      }
      for (int m = 0; m < 2; ++m)
        group.scatter(term.share * by_share[m], to + m * width, 2 * width);
      ++to;
    }
  });
}

}  // namespace lagp
