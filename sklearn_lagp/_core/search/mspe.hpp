// Searches that also value what a row tells about theta (Gramacy and Apley, 2015).
//
//   G(c) = F + V'(c)^2 / (2 V(c)^2) + mu'(c)^2 / V(c)       information once c is added
//   J(c) = V(site | c) + mu'(site)^2 / G(c)                 mean squared prediction error
//
// F is the design's observed information, and ' the derivative in a multiplier of theta, at 1.
// "fisher" maximises G and "mspe" minimises J. The ALC recurrences are carried with their first
// derivatives for all candidates, and with their second for the design alone.
#pragma once

#include "search/candidates.hpp"
#include "simd/jet.hpp"

namespace lagp {

template <class K>
class InformationSearch {
 public:
  InformationSearch(const Data& data, const Sites& sites, int n, int count, RowLists extra,
                    bool fisher)
      : data_(data), sites_(sites), n_(n), fisher_(fisher), finder_(data, sites, count),
        extras_(data, extra), room_(count + extra.count), pool_(data, sites, room_),
        columns_(room_, n), column_slopes_(room_, n), covariance_(room_, 1),
        variance_slope_(room_, 1), mean_slope_(room_, 1), factor_(Index(n) * n), z_(n), to_site_(n),
        entries_(n), slopes_(n) {}

  // design is [n].
  void run(Index site, int n0, Index* design) {
    pool_.gather(site, extras_.append(site, finder_.find(site, n0, n_)));
    pool_.correlations<K>(0, covariance_);
    std::fill_n(variance_slope_.tile(0), pool_.tiles * kTile, Vec{});
    std::fill_n(mean_slope_.tile(0), pool_.tiles * kTile, Vec{});
    level_ = 0;
    for (int c = 0; data_.constant_mean && c < n0; ++c) level_ += data_.y[pool_.row(c)] / n0;
    psi_ = site_mean_ = Jet{};
    log_det_curvature_ = 0;
    for (int j = 0; j < n_; ++j) {
      if (j >= n0) score(j);
      const int c = pool_.choose(design, j, n0);
      if (j == n_ - 1) break;
      extend_design(site, design, j);
      extend_candidates(c, j);
    }
  }

 private:
  template <class Kind>
  static Jet factor_at(Kind, double distance) {
    const Vec q = splat(std::min(distance, 1e100));
    const double slope = q[0] * Kind::falloff(q)[0];
    return {Kind::value(q)[0], slope, Kind::curvature(q)[0] - 2 * slope};
  }

  Jet correlation(Index site, const double* a, const double* b) const {
    const auto distance = [&](const double* ratio) {
      double q = 0;
      for (int k = 0; k < sites_.dim; ++k)
        q += (a[k] - b[k]) * (a[k] - b[k]) / sites_.theta_of(site, k) * (ratio ? ratio[k] : 1);
      return q;
    };
    Jet sum = factor_at(K{}, distance(nullptr));
    for (const Term& term : data_.further.terms) {
      Jet product{term.share};
      for (int f = term.first; f < term.end; ++f) {
        const Factor& factor = data_.further.factors[f];
        if (factor.table)
          product = product * Jet{data_.further.entry(f, data_.output_at(a), data_.output_at(b))};
        else
          with_kernel(factor.kernel,
                      [&](auto k) { product = product * factor_at(k, distance(factor.ratio)); });
      }
      sum = sum + product;
    }
    return sum;
  }

  // Adds the further terms, and their derivative, for a tile of candidates.
  void add_further_terms(int t, Block& value, Block& slope) {
    const Terms& further = data_.further;
    const auto distances = pool_.factor_distances(t, t + 1);
    Vec scratch[2 * kTile], q[kTile], fall[kTile];
    for (int f = 0; f < further.factor_count(); ++f) {
      distances(f, q);
      further.falloffs(f, distances, kTile, scratch, fall);
      for (int b = 0; b < kTile; ++b) slope[b] += further.share_of(f) * q[b] * fall[b];
    }
    further.add(distances, kTile, scratch, value.data());
  }

  // Appends row j to L (its diagonal inverted), to L^-1 y and to L^-1 k(site).
  void extend_design(Index site, const Index* design, int j) {
    const int dim = sites_.dim;
    const double* x = data_.X + design[j] * dim;
    Jet* row = &factor_[Index(j) * n_];
    Jet pivot{data_.sill_of(design[j]) + data_.search_noise(design[j], sites_.nugget[site])};
    Jet z{data_.y[design[j]] - level_}, to_site = correlation(site, x, sites_.X + site * dim);
    for (int i = 0; i < j; ++i) {
      const Jet* above = &factor_[Index(i) * n_];
      Jet sum = correlation(site, x, data_.X + design[i] * dim);
      for (int k = 0; k < i; ++k) sum = sum - row[k] * above[k];
      row[i] = sum * above[i];
      pivot = pivot - row[i] * row[i], z = z - row[i] * z_[i];
      to_site = to_site - row[i] * to_site_[i];
    }
    pivot.value = std::max(kSmallestNoise, pivot.value);
    row[j] = inverse_sqrt(pivot), z_[j] = z * row[j], to_site_[j] = to_site * row[j];
    psi_ = psi_ + z_[j] * z_[j], site_mean_ = site_mean_ + z_[j] * to_site_[j];
    log_det_curvature_ += log_curvature(pivot);
  }

  void extend_candidates(int c, int j) {
    pool_.take(c);
    const Jet* row = &factor_[Index(j) * n_];
    for (int i = 0; i < j; ++i) entries_[i] = -row[i].value, slopes_[i] = -row[i].d1;
    for (int t = 0; t < pool_.tiles; ++t) {
      const Block q = pool_.distances(t);
      Block sum = columns_.products(t, entries_.data(), j);
      Block slope = columns_.products(t, slopes_.data(), j);
      slope = column_slopes_.products(t, entries_.data(), j, slope);
      if (data_.further) add_further_terms(t, sum, slope);
      for (int b = 0; b < kTile; ++b) {
        sum[b] += K::value(q[b]), slope[b] += q[b] * K::falloff(q[b]);
        const Vec w = sum[b] * row[j].value, dw = slope[b] * row[j].value + sum[b] * row[j].d1;
        columns_.tile(t)[j * kTile + b] = w, column_slopes_.tile(t)[j * kTile + b] = dw;
        pool_.variance.tile(t)[b] -= w * w;
        covariance_.tile(t)[b] -= w * to_site_[j].value;
        variance_slope_.tile(t)[b] -= 2 * w * dw;
        mean_slope_.tile(t)[b] += dw * z_[j].value + w * z_[j].d1;
      }
    }
  }

  // Scores the pool against a design of j rows.
  void score(int j) {
    const bool fixed = data_.variance > 0;
    const double scale = fixed ? data_.variance : psi_.value / std::max(j - 2, 1);
    const double scale_rate = fixed ? 0 : psi_.d1 / psi_.value;
    const double fit_curvature = fixed ? psi_.d2 / scale : j * log_curvature(psi_);
    const double observed = 0.5 * (fit_curvature + log_det_curvature_);
    for (int v = 0; v < pool_.tiles * kTile; ++v) {
      const Vec variance = max(splat(kSmallestNoise), pool_.variance.tile(0)[v]);
      const Vec rate = scale_rate + variance_slope_.tile(0)[v] / variance;
      const Vec slope = mean_slope_.tile(0)[v];
      const Vec gain = 0.5 * rate * rate + slope * slope / (scale * variance);
      Vec value = variance_reduction(covariance_.tile(0)[v], variance);
      // A flat response says nothing of theta, nor does a likelihood that curves upward: use ALC.
      if (scale > 0 && fisher_)
        value = gain;
      else if (scale > 0 && observed > 0)
        value -= site_mean_.d1 * site_mean_.d1 / (scale * (observed + gain));
      pool_.offer(v, value);
    }
  }

  const Data& data_;
  const Sites& sites_;
  const int n_;
  const bool fisher_;
  NeighbourFinder finder_;
  ExtraRows extras_;
  const int room_;  // for candidates
  Candidates pool_;
  Tiled<Vec> columns_, column_slopes_, covariance_, variance_slope_, mean_slope_;
  std::vector<Jet> factor_, z_, to_site_;
  std::vector<double> entries_, slopes_;
  Jet psi_, site_mean_;
  double level_ = 0, log_det_curvature_ = 0;
};

}  // namespace lagp
