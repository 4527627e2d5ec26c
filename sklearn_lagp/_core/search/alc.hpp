// Exhaustive ALC search. Each candidate keeps its column of L^-1 k, its variance and its covariance
// with the site, all given the design. A new design row appends one entry to every column.
#pragma once

#include "search/screen.hpp"

namespace lagp {

template <class K>
class AlcSearch {
 public:
  AlcSearch(Candidates& pool, int count, int n)
      : pool_(pool), n_(n), columns_(count, n), covariance_(count, 1), steps_(n) {}

  void run(int n0, Index* design) {
    begin();
    for (int j = 0; j < n_; ++j) {
      const int c = pool_.choose(design, j, n0);
      if (j < n_ - 1) add(c, j);
    }
  }

  // For the pool's tiles from `first` on, whose distances are measured from the site.
  void begin(int first = 0) { pool_.correlations<K>(first, covariance_); }

  // Makes candidate c the design's j-th row, and offers the pool the new scores.
  void add(int c, int j) {
    Step& step = steps_[j];
    step.candidate = c, step.inverse_pivot = 1 / std::sqrt(pool_.take(c));
    step.site_entry = covariance_.at(c) * step.inverse_pivot;
    step.column.resize(j);
    columns_.copy_out(c, j, step.column.data());
    update(j);
  }

  // Conditions the tiles from `first` on, which are new, on the design's first `size` rows.
  void catch_up(int first, int size) {
    pool_.measure_from_site(), begin(first);
    for (int j = 0; j < size; ++j)
      pool_.measure_from(steps_[j].candidate), pool_.correlations<K>(first, columns_, j);
    for (int j = 0; j < size; ++j)
      for (int t = first; t < pool_.tiles; ++t) {
        const Vec* k = columns_.tile(t) + j * kTile;
        condition(t, j, {k[0], k[1], k[2], k[3]}, j == size - 1);
      }
  }

  // The rows of up to `count` candidates, best first.
  std::vector<Index> best_rows(size_t count) {
    std::vector<std::pair<double, Index>> best;  // minus the score, and the row
    for (int v = 0; v < pool_.tiles * kTile; ++v) {
      const Vec score = variance_reduction(covariance_.tile(0)[v], pool_.variance.tile(0)[v]);
      const Vec bar = splat(best.size() < count ? 0 : -best.back().first);
      for (unsigned bits = at_most(bar, score); bits; bits &= bits - 1) {
        const int lane = __builtin_ctz(bits);
        const std::pair entry(-score[lane], pool_.row(v * kLanes + lane));
        best.insert(std::upper_bound(best.begin(), best.end(), entry), entry);
        if (best.size() > count) best.pop_back();
      }
    }
    std::vector<Index> rows;
    for (const auto& entry : best) rows.push_back(entry.second);
    return rows;
  }

 private:
  // A row of the design, given those before it.
  struct Step {
    int candidate;
    double inverse_pivot, site_entry;
    std::vector<double> column;  // [earlier row]: of L^-1 k
  };

  // Conditions all the tiles on the j-th row, from which distances are measured.
  //
  // Reading the columns from the second-level cache takes most of the time. So a tile's are asked
  // for while its kernel is evaluated, and each pass starts where the last one ended.
  void update(int j) {
    const Vec* further = pool_.further_terms(0);
    for (int turn = 0, tiles = pool_.tiles; turn < tiles; ++turn) {
      const int t = j % 2 ? tiles - 1 - turn : turn;
      Block k = pool_.distances(t);
#pragma GCC unroll 4
      for (int b = 0; b < kTile; ++b) columns_.prefetch(t, b), k[b] = K::value(k[b]);
      for (int b = 0; further && b < kTile; ++b) k[b] += further[t * kTile + b];
      condition(t, j, k, true);
    }
  }

  // Conditions one tile on the j-th row, given the kernel between them.
  [[gnu::always_inline]] void condition(int t, int j, Block k, bool offer) {
    const double inverse_pivot = steps_[j].inverse_pivot, site_entry = steps_[j].site_entry;
    const Block sum = columns_.products(t, steps_[j].column.data(), j);
    Vec *column = columns_.tile(t) + j * kTile, *variance = pool_.variance.tile(t),
        *with_site = covariance_.tile(t);
    const double bar = pool_.best_score * (1 - 1e-14);
    unsigned contenders = 0;  // most tiles have none, which spares them the division
#pragma GCC unroll 4
    for (int b = 0; b < kTile; ++b) {
      const Vec w = column[b] = (k[b] - sum[b]) * inverse_pivot;
      const Vec v = variance[b] -= w * w, with = with_site[b] -= w * site_entry;
      contenders |= at_most(bar * max(splat(kSmallestNoise), v), with * with);
    }
    for (int b = 0; offer && contenders && b < kTile; ++b)
      pool_.offer(t * kTile + b, variance_reduction(with_site[b], variance[b]));
  }

  Candidates& pool_;
  const int n_;
  Tiled<Vec> columns_, covariance_;
  std::vector<Step> steps_;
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

// Among the listed rows alone. design is [site][n]: the first n0 of them, and then the best; it
// ends in -1 if they run out.
template <class K>
void alc_among(const Data& data, const Sites& sites, int n0, int n, RowLists lists, Index* design) {
  ExtraRows listed(data, lists);
  Candidates pool(data, sites, lists.count);
  AlcSearch<K> search(pool, lists.count, n);
  std::fill_n(design, sites.count * n, -1);
  for (Index site = 0; site < sites.count; ++site, design += n) {
    std::vector<Neighbour> rows;
    if (listed.append(site, rows).empty()) continue;
    pool.gather(site, rows), search.begin();
    for (int j = 0; j < std::min(n, pool.size()); ++j) search.add(pool.choose(design, j, n0), j);
  }
}

}  // namespace lagp
