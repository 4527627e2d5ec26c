// Exhaustive ALC search at about half the cost, where the design is well conditioned.
//
// The recurrences of alc.hpp run in float32, and put a ceiling on each score. Candidates whose
// ceiling reaches the best score are then scored in float64, so float32 never decides a choice. The
// search gives up if too many are, if two are all but tied, or if an error nears its allowance.
#pragma once

#include "search/candidates.hpp"
#include "search/exact_design.hpp"

namespace lagp {

template <class K>
class ScreenedSearch {
 public:
  ScreenedSearch(Candidates& pool, int count, int dim, int n)
      : pool_(pool), dim_(dim), n_(n), x_(count, dim), columns_(count, n), variance_(count, 1),
        covariance_(count, 1), ceiling_(count, 1), exact_(n, dim), trial_(n, dim), best_(n, dim),
        origin_(dim), factors_(n) {}

  static constexpr double kRounding = 3e-6;  // allowed in a correlation, or a sum of their products

  // Returns whether it finished. The pool is left as it was.
  bool run(int n0, Index* design) {
    begin();
    for (int j = 0; j < n_; ++j) {
      best_score_ = 0, chosen_ = -1;
      if (!(j < n0 ? verify(j) : choose()) || chosen_ < 0) return false;
      design[j] = pool_.row(chosen_);
      if (j < n_ - 1) add(j);
    }
    return true;
  }

 private:
  using Trial = typename ExactDesign<K>::Trial;
  static constexpr int kMostContenders = 24;  // more would cost as much as the plain search
  static constexpr double kTie = 1e-7;        // closer scores might round the other way in alc.hpp

  // Copies the pool, two vectors into one. Any beyond its end get a variance of NaN.
  void begin() {
    tiles_ = (pool_.size() + x_.kRows - 1) / x_.kRows;
    for (int v = 0; v < tiles_ * kTile; ++v) {
      const int t = v / kTile, b = v % kTile, from = std::min(2 * v, pool_.tiles * kTile - 2);
      const Vec* x = pool_.x.tile(from / kTile) + from % kTile;
      const Vec* variance = pool_.variance.tile(0) + from;
      for (int k = 0; k < dim_; ++k)
        x_.tile(t)[k * kTile + b] = narrow(x[k * kTile], x[k * kTile + 1]);
      variance_.tile(t)[b] = from == 2 * v ? narrow(variance[0], variance[1]) : splat32(kNaN);
    }
    std::fill(origin_.begin(), origin_.end(), 0.0f);
    Vec32 farthest{};
    for (int t = 0; t < tiles_; ++t) {
      const auto q = x_.distances(t, origin_.data());
      for (int b = 0; b < kTile; ++b)
        covariance_.tile(t)[b] = K::value(q[b]), farthest = max(q[b], farthest);
    }
    rounding_ = kRounding * (1 + std::sqrt(largest(farthest)));  // coordinates are rounded too
    covariance_error_ = variance_error_ = rounding_;
    site_variance_ = least_pivot_ = 1;
    exact_.clear();
  }

  // Scores the candidate of the highest ceiling, and then those that may still beat it.
  bool choose() {
    int tried = 0;
    for (int pass = 0; pass < 2; ++pass) {
      const Vec32 bar = splat32(pass ? best_score_ * (1 - variance_error_) : highest_);
      for (int v = 0; v < tiles_ * kTile; ++v)
        for (unsigned bits = at_most(bar, ceiling_.tile(0)[v]); bits; bits &= bits - 1) {
          const int c = v * kLanes32 + __builtin_ctz(bits);
          ceiling_.at(c) = float(kNaN);
          if (++tried > kMostContenders || !verify(c)) return false;
        }
    }
    return true;
  }

  // Scores a candidate in float64, and keeps it if it is the best. Returns whether all is well.
  bool verify(int c) {
    pool_.x.copy_out(c, dim_, trial_.point.data());
    exact_.condition(trial_, pool_.variance.at(c));
    const double covariance = trial_.covariance, variance = trial_.variance;
    const double score = covariance * covariance / variance;
    const bool above_rounding =
        variance > 8 * rounding_ && std::abs(covariance) > covariance_error_;
    const bool within_allowance =
        2 * std::abs(covariance_.at(c) - covariance) <= covariance_error_ &&
        2 * std::abs(variance_.at(c) - variance) <= rounding_ + variance_error_ * variance;
    const bool tied = std::abs(score - best_score_) <= kTie * score;
    if (!above_rounding || !within_allowance || tied) return false;
    if (score > best_score_) best_score_ = score, chosen_ = c, std::swap(trial_, best_);
    return true;
  }

  // Appends the chosen candidate, and updates the rest.
  void add(int j) {
    const double to_site = exact_.append(best_);
    // Kriging weights magnify rounding. Their squares sum to about variance / the least pivot.
    site_variance_ -= to_site * to_site, least_pivot_ = std::min(least_pivot_, best_.variance);
    covariance_error_ = rounding_ * std::sqrt(1 + std::abs(site_variance_) / least_pivot_);
    variance_error_ = rounding_ / least_pivot_;

    x_.copy_out(chosen_, dim_, origin_.data());
    variance_.at(chosen_) = float(kNaN);
    std::copy_n(best_.column.begin(), j, factors_.begin());
    const Vec32 inverse_pivot = splat32(1 / std::sqrt(best_.variance)),
                site_entry = splat32(to_site);
    const Vec32 slack = splat32(covariance_error_), pad = splat32(rounding_);
    Vec32 highest{};
    for (int turn = 0; turn < tiles_; ++turn) {
      const int t = j % 2 ? tiles_ - 1 - turn : turn;
      auto k = x_.distances(t, origin_.data());
#pragma GCC unroll 4
      for (int b = 0; b < kTile; ++b) columns_.prefetch(t, b), k[b] = K::value(k[b]);
      const auto sum = columns_.products(t, factors_.data(), j);
      Vec32 *column = columns_.tile(t) + j * kTile, *variance = variance_.tile(t),
            *covariance = covariance_.tile(t), *ceiling = ceiling_.tile(t);
#pragma GCC unroll 4
      for (int b = 0; b < kTile; ++b) {
        const Vec32 w = column[b] = (k[b] - sum[b]) * inverse_pivot;
        const Vec32 v = variance[b] -= w * w, with = covariance[b] -= w * site_entry;
        const Vec32 most = max(with, -with) + slack;
        highest = max(ceiling[b] = most * most / max(Vec32{}, v - pad), highest);
      }
    }
    highest_ = largest(highest);
  }

  Candidates& pool_;
  const int dim_, n_;
  int tiles_ = 0, chosen_ = -1;
  Tiled<Vec32> x_, columns_, variance_, covariance_, ceiling_;  // variance: NaN once chosen
  ExactDesign<K> exact_;
  Trial trial_, best_;
  std::vector<float> origin_, factors_;
  double best_score_ = 0, highest_ = 0, site_variance_ = 0, least_pivot_ = 0;
  double rounding_ = 0, covariance_error_ = 0, variance_error_ = 0;  // the last is relative
};

}  // namespace lagp
