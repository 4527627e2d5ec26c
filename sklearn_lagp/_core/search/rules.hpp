// The settings, the score and the line search of the searches. Both processors read them.
#pragma once

#include "optimise/brent.hpp"
#include "problem/problem.hpp"

namespace lagp {

struct RayOptions {
  int n0, n;       // a design starts from the n0 nearest rows, and grows to n
  int rays;        // searched at each step
  int snaps;       // how many rows near the best point are scored
  int pool;        // they come from this many nearest to the site; 0 for all the rows
  RowLists first;  // n0 rows for each site to start from instead, or none
};

struct GrowthOptions {
  int n0, n;       // a design starts from the n0 nearest rows, and grows to n
  int pool;        // nearest rows that are candidates from the start
  RowLists extra;  // and any others
  int rays;        // searched at a time
  int period;      // steps from one such search to the next
  int peaks;       // the best points of so many rays then add rows
  int each;        // the most that each of those adds

  int rounds() const { return (n - n0) / period; }
  bool grows_before(int j) const { return j >= n0 && j + period <= n && (j - n0) % period == 0; }

  // Most rays start from near rows in rotation, which spread over all directions. The rest start
  // from the best candidates, which lie in directions that have done well.
  int rays_from_best() const { return rays - 3 * rays / 4; }
  int rays_from_near() const { return std::min(3 * rays / 4, n - n0); }
  int near_start(int j, int ray) const { return n0 + (Index(j) * (3 * rays / 4) + ray) % (n - n0); }
};

// ALC: how far a candidate would lower the variance at the site.
inline Vec variance_reduction(Vec covariance, Vec variance) {
  return covariance * covariance / max(splat(kSmallestNoise), variance);
}

constexpr double kReach = 10;  // a ray's length, in distances from the site to its start
// In the same unit. Rows are never much closer together than this, so snapping hides the rest.
constexpr double kRayTolerance = 0.1;

// `reach`, or less if the ray from a site through a row meets a wall of one column before that.
inline Vec reach_within(Vec reach, Vec site, Vec row, double low, double high) {
  const Vec direction = row - site, wall = direction > 0 ? splat(high) : splat(low);
  return direction != 0 ? min((wall - row) / direction, reach) : reach;
}

struct RayPeak {
  Vec score, step;  // the step is 0 if no point beats the ray's start
};

// `score(s)` is that of the point a step s beyond the start.
template <class Score>
RayPeak search_ray(Vec reach, Score score) {
  const auto loss = [&](Vec s) { return -score(s); };
  const Vec x = kGolden * reach, at_x = loss(x), at_start = loss(Vec{});
  Bracket found{Vec{}, reach, x, x, x, at_x, at_x, at_x};
  brent(found, splat(kRayTolerance), 0, false, loss);
  const Mask moved = found.fx < at_start;
  return {-(moved ? found.fx : at_start), moved ? found.x : Vec{}};
}

}  // namespace lagp
