// Exhaustive ALC search. Each candidate keeps its column of L^-1 k, its variance and its covariance
// with the site, all given the design. A new design row appends one entry to every column.
#pragma once

#include "candidates.hpp"

namespace lagp {

template <class K>
void alc_search(const Data& data, const Sites& sites, int n0, int n, int count, Index* design) {
  NeighbourFinder finder(data, sites, count);
  Candidates pool(data, sites, count);
  Tiled columns(count, n), covariance(count, 1);
  std::vector<double> chosen_column(n);

  for (Index site = 0; site < sites.count; ++site, design += n) {
    pool.gather(site, finder.find(site, n0, n));
    for (int t = 0; t < pool.tiles; ++t) {
      const Block q = pool.distances(t);
      for (int b = 0; b < kTile; ++b) covariance.tile(t)[b] = K::value(q[b]);
    }
    for (int j = 0; j < n; ++j) {
      const int c = pool.choose(design, j, n0);
      if (j == n - 1) break;
      const double inverse_pivot = 1 / std::sqrt(pool.take(c));
      const double site_entry = covariance.at(c) * inverse_pivot;
      columns.copy_out(c, j, chosen_column.data());
      for (int t = 0; t < pool.tiles; ++t) {
        const Block q = pool.distances(t);
        Vec entry[kTile] = {};
        columns.subtract_products(t, chosen_column.data(), j, entry);
        Vec *column = columns.tile(t) + j * kTile, *variance = pool.variance.tile(t),
            *with_site = covariance.tile(t);
        const double bar = pool.best_score * (1 - 1e-14);
        unsigned contenders = 0;  // most tiles have none, which spares them the division
#pragma GCC unroll 4
        for (int b = 0; b < kTile; ++b) {
          const Vec w = column[b] = (entry[b] + K::value(q[b])) * inverse_pivot;
          const Vec v = variance[b] -= w * w, with = with_site[b] -= w * site_entry;
          contenders |= at_most(bar * max(splat(kSmallestNoise), v), with * with);
        }
        for (int b = 0; contenders && b < kTile; ++b)
          pool.offer(t * kTile + b, variance_reduction(with_site[b], variance[b]));
      }
    }
  }
}

}  // namespace lagp
