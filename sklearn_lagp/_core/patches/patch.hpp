// A local GP that has been solved once, and can then predict any site near it.
#pragma once

#include <array>

#include "gp/local_gp.hpp"
#include "model/finish.hpp"

namespace lagp {

struct Patch {
  // From one lane of a fitted GP. alpha is [row], and the rest is as in `solve_patches`.
  Patch(const Data& data, const LocalGP& gp, const Vec* gp_alpha, int lane, const Index* design)
      : n(gp.n), level(gp.level[lane]), ones_norm(gp.ones_norm[lane]), x(Index(n) * gp.dim),
        inverse_theta(gp.dim), alpha(n), ones(n), factor(n) {
    for (int i = 0; i < n; ++i) {
      std::copy_n(data.X + design[i] * gp.dim, gp.dim, &x[Index(i) * gp.dim]);
      alpha[i] = gp_alpha[i][lane], ones[i] = gp.ones[i][lane];
    }
    for (Index e = 0; e < Triangle::offset(factor.rows() / 4); ++e)
      factor.panel(0)[e] = gp.factor.panel(0)[e][lane];
  }

  double constant(int field) const { return constants[field - kProcess]; }

  int n;
  double level, ones_norm;            // as in LocalGP
  std::vector<double> x;              // [row][column]
  std::vector<double> inverse_theta;  // [column]
  std::vector<double> alpha, ones;    // [row]: K^-1 (y - level) and L^-1 1
  TriangleOf<double> factor;
  std::array<double, kFields - kProcess> constants{};  // the fields from kProcess on
  // [row][column, limit], or empty. A step's squared product with these columns, up to the limit,
  // runs along the row's line and is taken from its squared distance.
  std::vector<double> lines;
};

// designs is [site][n]. lines is null, or [site][row][column, limit]. It fills evidence,
// which is [psi, log likelihood, jitter][site].
inline std::vector<Patch> solve_patches(const Data& data, const Sites& sites, const Index* designs,
                                        int n, const double* lines, double* evidence) {
  LocalGP gp(data, n);
  std::vector<Vec> alpha(n);
  std::vector<Patch> patches;
  patches.reserve(sites.count);
  const Index size = Index(n) * (gp.dim + 1);
  for_each_group(sites.count, [&](Group group) {
    gp.load(sites, designs, group);
    gp.measure(sites, group);
    gp.fit(splat(1), group.gather(sites.nugget));
    gp.coefficients(alpha.data());
    group.scatter(gp.psi, evidence);
    group.scatter(gp.log_likelihood(), evidence + sites.count);
    group.scatter(gp.jitter, evidence + 2 * sites.count);
    for (Index i = group.first; i <= group.site(kLanes - 1); ++i) {
      Patch& patch =
          patches.emplace_back(data, gp, alpha.data(), int(i - group.first), designs + i * n);
      for (int k = 0; k < gp.dim; ++k) patch.inverse_theta[k] = 1 / sites.theta_of(i, k);
      if (lines) patch.lines.assign(lines + i * size, lines + (i + 1) * size);
    }
  });
  return patches;
}

}  // namespace lagp
