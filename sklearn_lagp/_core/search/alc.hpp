// Exhaustive ALC search. Each candidate keeps its column of L^-1 k, its variance and its covariance
// with the site, all given the design. A new design row appends one entry to every column.
#pragma once

#include "search/screen.hpp"

namespace lagp {

template <class K>
class AlcSearch {
 public:
  AlcSearch(Candidates& pool, int count, int n)
      : pool_(pool), n_(n), columns_(count, n), covariance_(count, 1), chosen_column_(n) {}

  void run(int n0, Index* design) {
    for (int t = 0; t < pool_.tiles; ++t) {
      const Block k = pool_.correlations<K>(t);
      std::copy(k.begin(), k.end(), covariance_.tile(t));
    }
    for (int j = 0; j < n_; ++j) {
      const int c = pool_.choose(design, j, n0);
      if (j < n_ - 1) add(c, j);
    }
  }

 private:
  void add(int c, int j) {
    const double inverse_pivot = 1 / std::sqrt(pool_.take(c));
    const double site_entry = covariance_.at(c) * inverse_pivot;
    columns_.copy_out(c, j, chosen_column_.data());
    for (int t = 0; t < pool_.tiles; ++t) {
      const Block sum = pool_.less_further_terms(t, columns_.products(t, chosen_column_.data(), j));
      const Block q = pool_.distances(t);
      Vec *column = columns_.tile(t) + j * kTile, *variance = pool_.variance.tile(t),
          *with_site = covariance_.tile(t);
      const double bar = pool_.best_score * (1 - 1e-14);
      unsigned contenders = 0;  // most tiles have none, which spares them the division
#pragma GCC unroll 4
      for (int b = 0; b < kTile; ++b) {
        const Vec w = column[b] = (K::value(q[b]) - sum[b]) * inverse_pivot;
        const Vec v = variance[b] -= w * w, with = with_site[b] -= w * site_entry;
        contenders |= at_most(bar * max(splat(kSmallestNoise), v), with * with);
      }
      for (int b = 0; contenders && b < kTile; ++b)
        pool_.offer(t * kTile + b, variance_reduction(with_site[b], variance[b]));
    }
  }

  Candidates& pool_;
  const int n_;
  Tiled<Vec> columns_, covariance_;
  std::vector<double> chosen_column_;
};

// The last two are for checking one against the other. `only` gives -1 where the screen gives up.
enum class Screening { automatic, never, only };

// The screen finds the same design or none, so when it is tried affects only the time taken. It
// knows only kernels of one term. design is [site][n]: the n0 nearest rows, and then the best of
// the `count` nearest and the `extra`.
template <class K>
void alc_search(const Data& data, const Sites& sites, int n0, int n, int count, RowLists extra,
                Index* design, Screening screening = Screening::automatic) {
  NeighbourFinder finder(data, sites, count);
  ExtraRows extras(data, extra);
  count += extra.count;
  Candidates pool(data, sites, count);
  AlcSearch<K> plain(pool, count, n);
  ScreenedSearch<K> screened(pool, count, sites.dim, n);
  // After each failure the screen rests for twice as many sites, up to 63.
  Index pause = 0, next_try = sites.count && sites.nugget[0] < screened.kRounding;
  for (Index site = 0; site < sites.count; ++site, design += n) {
    pool.gather(site, extras.append(site, finder.find(site, n0, n)));
    if (screening == Screening::only) {
      if (data.further || !screened.run(n0, design)) std::fill_n(design, n, -1);
      continue;
    }
    if (screening == Screening::automatic && !data.further && site >= next_try) {
      const bool finished = screened.run(n0, design);
      pause = finished ? pause / 2 : std::min<Index>(2 * pause + 1, 63);
      if (finished) continue;
      next_try = site + pause;
    }
    plain.run(n0, design);
  }
}

}  // namespace lagp
