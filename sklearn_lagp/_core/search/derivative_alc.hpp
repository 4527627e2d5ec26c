// ALC among the values and derivatives of a site's nearest rows. The search is a pivoted Cholesky
// factorisation, so it also solves the GP on its design.
#pragma once

#include "gp/derivatives.hpp"

namespace lagp {

// Lanes run over the candidates of one site.
class DerivativeSearch {
 public:
  struct Result {
    double mean, unexplained, psi, log_det;
    int size;  // of the design, which is short if the candidates run out
  };

  // slopes is [row][kind - 1], with NaN where unknown, and nuggets is [kind].
  DerivativeSearch(const DerivativeKernel& kernel, const Data& data, const double* slopes,
                   const double* nuggets, int pool, int n)
      : of_(kernel), data_(data), slopes_(slopes), nuggets_(nuggets), pool_(pool), n_(n),
        all_(kernel, pool), factor_(all_.size * n), left_(all_.size), floor_(all_.size),
        shared_(all_.size), places_(n), pivots_(n), white_(n), of_site_(n), ones_(n), row_(n) {}

  // near is [pool], nearest first. weights is [pool][kind] and gradient [column], or null.
  Result run(const double* site, const Index* near, double* weights, double* gradient) {
    start(site, near);
    Result out{0, 1, 0, 0, 0};
    for (int& t = out.size; t < n_ && (places_[t] = next()) >= 0; ++t) {
      add(t, near[row_of(t)]);
      out.mean += of_site_[t] * white_[t], out.unexplained -= of_site_[t] * of_site_[t];
      out.log_det -= 2 * std::log(pivots_[t]);
    }
    estimate_level(out);
    out.unexplained = std::abs(out.unexplained);  // one that rounds below 0 is an error of its size
    if (weights) {
      backward(of_site_, out.size);
      std::fill_n(weights, Index(pool_) * of_.kinds, 0.0);
      for (int t = 0; t < out.size; ++t) weights[row_of(t) * of_.kinds + kind_of(t)] = of_site_[t];
    }
    if (gradient) backward(white_, out.size), all_.move_to(site);
    for (int k = 0; gradient && k < of_.dim; ++k) {
      all_.partials(k, shared_.data());
      gradient[k] = 0;
      for (int t = 0; t < out.size; ++t) gradient[k] += entry(shared_, places_[t]) * white_[t];
    }
    return out;
  }

 private:
  double observed(Index row, int kind) const {
    return kind ? slopes_[row * of_.dim + kind - 1] : data_.y[row];
  }
  Index row_of(int t) const { return places_[t] % all_.place(0, 1); }
  int kind_of(int t) const { return int(places_[t] / all_.place(0, 1)); }

  void start(const double* site, const Index* near) {
    all_.load([&](Index i) { return data_.X + near[i] * of_.dim; }, pool_);
    std::fill(left_.begin(), left_.end(), splat(-kInf));
    for (int kind = 0; kind < of_.kinds; ++kind) {
      const double variance = of_.variance(kind);
      for (int i = 0; i < pool_; ++i) {
        if (std::isnan(observed(near[i], kind))) continue;
        const double share = data_.weight ? data_.weight[near[i]] : 1;
        const double noise = std::max(nuggets_[kind] * share, kSmallestNoise * variance);
        const Index place = all_.place(i, kind);
        left_[place / kLanes][place % kLanes] = variance + noise;
        floor_[place / kLanes][place % kLanes] = noise / 2;
      }
    }
    all_.move_to(site);
    all_.covariances(0, shared_.data());
  }

  // The nearest row comes first, and whole: at a row, ALC would have no use for its slopes.
  Index next() const {
    for (int kind = 0; kind < of_.kinds; ++kind)
      if (const Index place = all_.place(0, kind); entry(left_, place) > entry(floor_, place))
        return place;
    Vec best = splat(-1), where = splat(-1);
    for (Index v = 0; v < all_.size; ++v) {
      const Vec gain = left_[v] > floor_[v] ? shared_[v] * shared_[v] / left_[v] : splat(-1);
      where = gain > best ? splat(double(v)) : where;
      best = max(gain, best);
    }
    Index found = -1;
    double most = -1;
    for (int lane = 0; lane < kLanes; ++lane) {
      const Index place = Index(where[lane]) * kLanes + lane;
      if (best[lane] > most || (best[lane] == most && most >= 0 && place < found))
        most = best[lane], found = place;
    }
    return found;
  }

  // Adds the factor's column t, for an observation at that row.
  void add(int t, Index row) {
    const Index place = places_[t], size = all_.size;
    Vec* column = &factor_[t * size];
    all_.move_to(data_.X + row * of_.dim);
    all_.covariances(kind_of(t), column);
    double error = observed(row, kind_of(t)), one = kind_of(t) == 0;
    for (int s = 0; s < t; ++s) error -= (row_[s] = factor(place, s)) * white_[s];
    for (int s = 0; s < t; ++s) one -= row_[s] * ones_[s];
    int s = 0;
    for (; s + 4 <= t; s += 4) subtract<4>(s, column);
    for (; s < t; ++s) subtract<1>(s, column);
    const double pivot = pivots_[t] = 1 / std::sqrt(entry(left_, place));
    const double own = of_site_[t] = entry(shared_, place) * pivot;
    white_[t] = error * pivot, ones_[t] = one * pivot;
    for (Index v = 0; v < size; ++v) {
      const Vec values = column[v] *= pivot;
      left_[v] -= values * values, shared_[v] -= values * own;
    }
    left_[place / kLanes][place % kLanes] = -kInf;
  }

  // From simple to ordinary kriging. Only values show the level, and a design starts with one.
  void estimate_level(Result& out) {
    const double precision = inner(ones_.data(), ones_.data(), out.size);
    const double level = inner(ones_.data(), white_.data(), out.size) / precision;
    const double gap = 1 - inner(ones_.data(), of_site_.data(), out.size);
    out.mean += level * gap, out.unexplained += gap * gap / precision;
    for (int t = 0; t < out.size; ++t)
      white_[t] -= level * ones_[t], of_site_[t] += gap / precision * ones_[t];
    out.psi = inner(white_.data(), white_.data(), out.size);
  }

  template <int Count>
  void subtract(int first, Vec* __restrict column) const {
    const Index size = all_.size;
    const Vec* earlier = &factor_[first * size];
    Vec by[Count];
    for (int a = 0; a < Count; ++a) by[a] = splat(row_[first + a]);
    for (Index v = 0; v < size; ++v) {
      Vec sum = column[v];
      for (int a = 0; a < Count; ++a) sum -= by[a] * earlier[a * size + v];
      column[v] = sum;
    }
  }

  double factor(Index place, int t) const { return entry(factor_, t * all_.size * kLanes + place); }

  // v = L^-T v, for the design's own factor L.
  void backward(std::vector<double>& v, int size) const {
    for (int t = size - 1; t >= 0; --t) {
      v[t] *= pivots_[t];
      for (int s = 0; s < t; ++s) v[s] -= factor(places_[t], s) * v[t];
    }
  }

  const DerivativeKernel& of_;
  const Data& data_;
  const double *slopes_, *nuggets_;
  const int pool_, n_;
  Observations all_;
  std::vector<Vec> factor_;  // [step][candidate]
  // [candidate], given the design: its variance; the least that is not rounding; and its covariance
  // with the site.
  std::vector<Vec> left_, floor_, shared_;
  std::vector<Index> places_;
  // 1 / L_tt; L^-1 times the observations, their covariances with the site, and a 1 for each value;
  // and the factor's latest row.
  std::vector<double> pivots_, white_, of_site_, ones_, row_;  // [step]
};

}  // namespace lagp
