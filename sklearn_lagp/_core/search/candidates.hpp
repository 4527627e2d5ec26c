// The pool of a search: a site's nearest rows, and any others that the caller lists.
#pragma once

#include "index/nearest.hpp"
#include "search/rules.hpp"
#include "simd/tiled.hpp"

namespace lagp {

static_assert(kTile == kBlock, "A tile of the pool is measured like a block of the tree.");
constexpr int kTileRows = Tiled<Vec>::kRows;

// Appends a site's listed rows to its neighbours, unless they are there already.
class ExtraRows {
 public:
  ExtraRows(const Data& data, RowLists lists)
      : lists_(lists), present_(lists.count ? data.tree.rows : 0) {}

  const std::vector<Neighbour>& append(Index site, std::vector<Neighbour>& found) {
    if (!lists_.count) return found;
    for (const Neighbour& near : found) present_[near.row] = true;
    for (int e = 0; e < lists_.count; ++e) {
      const Index row = lists_.rows[site * lists_.count + e];
      if (row >= 0 && !present_[row]) present_[row] = true, found.push_back({kInf, row});
    }
    for (const Neighbour& each : found) present_[each.row] = false;
    return found;
  }

 private:
  RowLists lists_;
  std::vector<bool> present_;  // [row]
};

class Candidates {
 public:
  Candidates(const Data& data, const Sites& sites, int count)
      : x(count, sites.dim), variance(count, 1), data_(data), sites_(sites), dim_(sites.dim),
        stretch_(dim_), origin_(dim_), last_(data.is_joint() ? count : 0, 1),
        further_(data.further ? count : 0, 1), scratch_(data.further ? count : 0, 2) {}

  Tiled<Vec> x;         // from the site, in lengthscales
  Tiled<Vec> variance;  // given the design, with noise; NaN once chosen, so that scores never win
  int tiles = 0;
  double best_score = -kInf;  // of those offered since the last choice

  // Distances start out from the site.
  void gather(Index site, const std::vector<Neighbour>& rows) {
    rows_ = rows, site_ = sites_.X + site * dim_, nugget_ = sites_.nugget[site];
    fill_stretch(sites_, site, stretch_.data());
    load(0), measure_from_site();
    best_ = -1, best_score = -kInf;
  }

  // In tiles of their own. The last one's spare places go to the first row, which is never chosen.
  void append(const std::vector<Neighbour>& rows) {
    const int first = tiles * kTileRows;
    rows_.resize(first, rows_[0]);
    rows_.insert(rows_.end(), rows.begin(), rows.end());
    load(first);
  }

  int size() const { return int(rows_.size()); }
  Index row(int c) const { return rows_[c].row; }
  Index row_or_none(int c) const { return c < size() ? row(c) : -1; }

  void measure_from_site() {
    std::fill(origin_.begin(), origin_.end(), 0.0), output_ = data_.output_at(site_);
  }
  void measure_from(int c) {
    x.copy_out(c, dim_, origin_.data()), output_ = data_.output_of(row(c));
  }
  void measure_from(const double* point) {
    for (int k = 0; k < dim_; ++k) origin_[k] = (point[k] - site_[k]) * stretch_[k];
  }

  // Takes c out of the pool, measures distances from it, and returns its variance.
  double take(int c) {
    measure_from(c);
    return std::max(kSmallestNoise, std::exchange(variance.at(c), kNaN));
  }

  Block distances(int t) { return x.distances(t, origin_.data()); }

  // Gives Terms the squared distances of the tiles from `first` up to `end`.
  auto factor_distances(int first, int end) {
    return [this, first, end](int f, Vec* q) {
      const Factor& factor = data_.further.factors[f];
      for (int v = first * kTile; factor.table && v < end * kTile; ++v)
        *q++ = data_.further.entries(f, output_, last_.tile(0)[v]);
      if (!factor.table)
        x.distances(first, end, origin_.data(), factor.ratio, factor.first_column,
                    factor.end_column, q);
    };
  }

  // The sum of the kernel's further terms, between the tiles from `first` on and the point from
  // which distances are measured. It is [vector of the pool], or null if there are none.
  const Vec* further_terms(int first) {
    if (!data_.further) return nullptr;
    const int count = (tiles - first) * kTile;
    std::fill_n(further_.tile(first), count, Vec{});
    data_.further.add(factor_distances(first, tiles), count, scratch_.tile(0),
                      further_.tile(first));
    return further_.tile(0);
  }

  // The same for the whole kernel, as the j-th value of each candidate in `out`.
  template <class K>
  void correlations(int first, Tiled<Vec>& out, int j = 0) {
    const Vec* further = further_terms(first);
    for (int t = first; t < tiles; ++t) {
      const Block q = distances(t);
      Vec* k = out.tile(t) + j * kTile;
      for (int b = 0; b < kTile; ++b) k[b] = K::value(q[b]);
      for (int b = 0; further && b < kTile; ++b) k[b] += further[t * kTile + b];
    }
  }

  // Scores the v-th vector of candidates. The nearer of equals wins.
  void offer(int v, Vec score) {
    for (unsigned bits = at_most(splat(best_score), score); bits; bits &= bits - 1) {
      const int lane = __builtin_ctz(bits), c = v * kLanes + lane;
      if (score[lane] > best_score || (score[lane] == best_score && nearer(c)))
        best_ = c, best_score = score[lane];
    }
  }

  // The j-th row of the design: the first n0 candidates in turn, then the best offered.
  int choose(Index* design, int j, int n0) {
    if (j < n0) best_ = j;
    if (best_ < 0)  // no score was a number
      for (int c = 0; c < size(); ++c)
        if (nearer(c) && !std::count(design, design + j, row(c))) best_ = c;
    if (best_ < 0) Data::damaged();
    design[j] = row(best_);
    best_score = j + 1 < n0 ? kInf : -kInf;
    return std::exchange(best_, -1);
  }

 private:
  // Fills x and the variance from candidate `first` on, which starts a tile.
  void load(int first) {
    const int count = size();
    tiles = (count + kTileRows - 1) / kTileRows;
    constexpr int kAhead = 24;  // rows that are asked of memory before their turn
    const auto row_of = [&](int c) { return row(std::min(c, count - 1)); };
    for (int c = first; c < tiles * kTileRows; c += kLanes) {
      const double* from[kLanes];
      for (int lane = 0; lane < kLanes; ++lane) {
        from[lane] = data_.X + row_of(c + lane) * dim_;
        data_.prefetch(row_of(c + lane + kAhead));
      }
      const int t = c / kTileRows, b = c / kLanes % kTile;
      for (int k = 0; k < dim_; ++k)
        x.tile(t)[k * kTile + b] =
            (per_lane([&](int lane) { return from[lane][k]; }) - site_[k]) * stretch_[k];
      if (data_.is_joint())
        last_.tile(t)[b] = per_lane([&](int lane) { return from[lane][dim_ - 1]; });
    }
    double* variances = &variance.at(0);
    for (int c = first; c < count; ++c)
      variances[c] = data_.rows_are_alike() && c > first
                         ? variances[first]
                         : data_.sill_of(row(c)) + data_.search_noise(row(c), nugget_);
    std::fill(variances + count, variances + tiles * kTileRows, kNaN);
  }

  bool nearer(int c) const { return best_ < 0 || rows_[c] < rows_[best_]; }

  const Data& data_;
  const Sites& sites_;
  const int dim_;
  std::vector<Neighbour> rows_;
  const double* site_ = nullptr;
  double nugget_ = 0;
  int best_ = -1;
  std::vector<double> stretch_, origin_;
  Tiled<Vec> last_;  // with several outputs: each candidate's last column, as it is
  Tiled<Vec> further_, scratch_;
  int output_ = 0;  // of the point from which distances are measured
};

}  // namespace lagp
