// The pool of a search: a site's nearest rows, in tiles that fit the registers.
#pragma once

#include <memory>

#include "nearest.hpp"

namespace lagp {

constexpr int kTile = kBlock;  // vectors
constexpr int kTileRows = kTile * kLanes;

// `depth` values for each candidate, stored [tile][depth][candidate in tile].
class Tiled {
 public:
  Tiled(int candidates, int depth)
      : depth_(depth),
        values_(new Vec[Index((candidates + kTileRows - 1) / kTileRows) * depth * kTile]) {}

  Vec* tile(int t) { return &values_[Index(t) * depth_ * kTile]; }
  double& at(int c, int j = 0) {
    return reinterpret_cast<double*>(tile(c / kTileRows))[j * kTileRows + c % kTileRows];
  }

  void copy_out(int c, int count, double* out) {
    for (int j = 0; j < count; ++j) out[j] = at(c, j);
  }

  // sum -= the first `count` values of each candidate in tile t, times `factors`.
  void subtract_products(int t, const double* factors, int count, Vec* sum) {
    const Vec* values = tile(t);
    for (int j = 0; j < count; ++j)
      for (int b = 0; b < kTile; ++b) sum[b] -= values[j * kTile + b] * factors[j];
  }

 private:
  int depth_;
  std::unique_ptr<Vec[]> values_;  // not cleared: every value is written before it is read
};

class Candidates {
 public:
  Candidates(const Data& data, const Sites& sites, int count)
      : variance(count, 1), data_(data), sites_(sites), dim_(sites.dim), x_(count, dim_),
        stretch_(dim_), origin_(dim_) {}

  Tiled variance;  // given the design, with noise; NaN once chosen, so that scores never win
  int tiles = 0;
  double best_score = -kInf;  // of those offered since the last choice

  // Distances start out from the site.
  void gather(Index site, const std::vector<Neighbour>& rows) {
    rows_ = rows, site_ = sites_.X + site * dim_;
    const int count = int(rows.size());
    tiles = (count + kTileRows - 1) / kTileRows;
    fill_stretch(sites_, site, stretch_.data());
    const auto values = [&](int c) { return data_.X + row(std::min(c, count - 1)) * dim_; };
    for (int c = 0; c < tiles * kTileRows; c += kLanes) {
      const double* from[kLanes];
      for (int lane = 0; lane < kLanes; ++lane) {
        from[lane] = values(c + lane);
        const double* ahead = values(c + lane + kPrefetchRows);
        __builtin_prefetch(ahead), __builtin_prefetch(ahead + dim_ - 1);
      }
      const int t = c / kTileRows, b = c / kLanes % kTile;
      for (int k = 0; k < dim_; ++k)
        x_.tile(t)[k * kTile + b] =
            (per_lane([&](int lane) { return from[lane][k]; }) - site_[k]) * stretch_[k];
      variance.tile(t)[b] = per_lane([&](int lane) {
        return c + lane < count ? 1 + data_.search_noise(row(c + lane), sites_.nugget[site]) : kNaN;
      });
    }
    std::fill(origin_.begin(), origin_.end(), 0.0);
    best_ = -1, best_score = -kInf;
  }

  Index row(int c) const { return rows_[c].row; }
  Index row_or_none(int c) const { return c < int(rows_.size()) ? row(c) : -1; }

  void measure_from(const double* point) {
    for (int k = 0; k < dim_; ++k) origin_[k] = (point[k] - site_[k]) * stretch_[k];
  }

  // Takes c out of the pool, measures distances from it, and returns its variance.
  double take(int c) {
    x_.copy_out(c, dim_, origin_.data());
    return std::max(kSmallestNoise, std::exchange(variance.at(c), kNaN));
  }

  Block distances(int t) {
    const Vec* x = x_.tile(t);
    Block q{};
    for (int k = 0; k < dim_; ++k)
      for (int b = 0; b < kTile; ++b) {
        const Vec step = x[k * kTile + b] - origin_[k];
        q[b] += step * step;
      }
    return q;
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
      for (int c = 0; c < int(rows_.size()); ++c)
        if (nearer(c) && !std::count(design, design + j, row(c))) best_ = c;
    if (best_ < 0) Data::damaged();
    design[j] = row(best_);
    best_score = j + 1 < n0 ? kInf : -kInf;
    return std::exchange(best_, -1);
  }

 private:
  static constexpr int kPrefetchRows = 32;

  bool nearer(int c) const { return best_ < 0 || rows_[c] < rows_[best_]; }

  const Data& data_;
  const Sites& sites_;
  const int dim_;
  std::vector<Neighbour> rows_;
  const double* site_ = nullptr;
  int best_ = -1;
  Tiled x_;
  std::vector<double> stretch_, origin_;
};

// ALC: how far a candidate would lower the variance at the site.
inline Vec variance_reduction(Vec covariance, Vec variance) {
  return covariance * covariance / max(splat(kSmallestNoise), variance);
}

}  // namespace lagp
