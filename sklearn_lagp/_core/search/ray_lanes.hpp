// The line searches of the ray method. Each lane runs one ray of one site. `Shared` is the type of
// what a site's rays have in common: Vec, or double when one site fills every lane, which keeps its
// Cholesky factor in the fastest cache.
#pragma once

#include <type_traits>

#include "search/candidates.hpp"
#include "search/ray_site.hpp"
#include "simd/triangle.hpp"

namespace lagp {

template <class Shared>
class RayLanes {
 public:
  // Serves kLanes / width sites, from `group` on.
  RayLanes(const Data& data, const Sites& sites, int n, int width, RaySite* group)
      : data_(data), sites_(sites), dim_(sites.dim), width_(width), group_(group), factor_(n),
        x_(Index(n + 4) * dim_), to_site_(n), site_(dim_), stretch_(dim_), row_(dim_), start_(dim_),
        main_(n), further_(data.further.factor_count(), main_), k_(n + 1), scratch_(2 * (n + 1)),
        low_(dim_), high_(dim_), outputs_(n + 1) {
    const double* root = data.tree.boxes + data.tree.box_offset(data.tree.levels - 1, 0);
    for (int k = 0; k < dim_; ++k, root += 2 * kFan) {
      low_[k] = *std::min_element(root, root + kFan);
      high_[k] = *std::max_element(root + kFan, root + 2 * kFan);
    }
  }

  void begin() {
    nugget_ = per_lane([&](int lane) { return sites_.nugget[owner(lane).index]; });
    for (int k = 0; k < dim_; ++k) {
      site_[k] = per_lane([&](int lane) { return sites_.X[owner(lane).index * dim_ + k]; });
      stretch_[k] = per_lane([&](int lane) { return owner(lane).stretch[k]; });
    }
  }

  // Searches `width` rays of each site against its design of j rows.
  RayPeak search(int first, int j) {
    place(j, [&](int lane) { return owner(lane).start(first + rank(lane)); });
    return search_ray(reach(), [&](Vec s) { return score(s, j); });
  }

  // The same, and notes any new best with its site.
  void shoot(int first, int j) {
    const auto [scores, steps] = search(first, j);
    for (int lane = 0; lane < kLanes; ++lane) {
      RaySite& site = owner(lane);
      if (!(scores[lane] > site.best_score)) continue;
      site.best_score = scores[lane], site.best_ray = first + rank(lane);
      site.best_step = steps[lane];
    }
  }

  // Scores `width` choices of each site.
  void score_choices(int first, int j) {
    place(j, [&](int lane) { return owner(lane).choice(first + rank(lane)).row; });
    const Vec found = score(Vec{}, j);
    for (int lane = 0; lane < kLanes; ++lane)
      owner(lane).choice(first + rank(lane)).score = found[lane];
  }

  // Appends each site's j-th row to its factor.
  void extend(int j) {
    place(j, [&](int lane) { return owner(lane).used[j]; });
    const auto [covariance, variance] = condition(Vec{}, j);
    for (int i = 0; i < j; ++i) factor_(j, i) = share(k_[i]);
    factor_(j, j) = share(1 / sqrt(max(variance, splat(kSmallestNoise))));
    to_site_[j] = share(covariance) * factor_(j, j);
    for (int k = 0; k < dim_; ++k) x_[Index(j) * dim_ + k] = share(start_[k]);
    outputs_[j] = output_;
  }

 private:
  static constexpr bool kOneSite = std::is_same_v<Shared, double>;

  RaySite& owner(int lane) { return group_[kOneSite ? 0 : lane >> __builtin_ctz(width_)]; }
  int rank(int lane) const { return lane & (width_ - 1); }

  static Shared share(Vec value) {
    if constexpr (kOneSite)
      return value[0];
    else
      return value;
  }

  // Starts a ray in each lane at the given row. start_ is measured from the site, in lengthscales.
  template <class RowOf>
  void place(int j, RowOf row_of) {
    Index rows[kLanes];
    for (int lane = 0; lane < kLanes; ++lane) {
      const Index row = rows[lane] = row_of(lane);
      output_[lane] = data_.output_of(row);
      outputs_[j][lane] = data_.output_at(sites_.X + owner(lane).index * dim_);
      variance_[lane] = data_.sill_of(row) + data_.search_noise(row, nugget_[lane]);
    }
    for (int k = 0; k < dim_; ++k) {
      row_[k] = per_lane([&](int lane) { return data_.X[rows[lane] * dim_ + k]; });
      start_[k] = (row_[k] - site_[k]) * stretch_[k];
    }
    std::fill_n(&x_[Index(j) * dim_], dim_, Shared{});
    measure(j, main_, [](Vec step, int) { return step; });
    for (int f = 0; f < data_.further.factor_count(); ++f) {
      const double* ratio = data_.further.factors[f].ratio;
      if (data_.further.factors[f].table)
        for (int i = 0; i <= j; ++i)
          further_[f].constant[i] = data_.further.entries(f, output_, outputs_[i]);
      else
        measure(j, further_[f], [&](Vec step, int k) { return step * ratio[k]; });
    }
  }

  // The squared distance from start_ * (1 + s) to design row i is a quadratic in s. Entry j stands
  // for the site.
  struct Quadratics {
    explicit Quadratics(int n) : constant(n + 4), linear(n + 4) {}

    void at(Vec s, int j, Vec* q) const {
      const Vec square = s * constant[j];
      for (int i = 0; i <= j; ++i) q[i] = max(constant[i] + s * (linear[i] + square), Vec{});
    }

    std::vector<Vec> constant, linear;
  };

  // `weighted(step, k)` multiplies by column k's weight in the distance.
  template <class Weighted>
  void measure(int j, Quadratics& out, Weighted weighted) {
    for (int i = 0; i <= j; i += 4) {
      Vec constant[4] = {}, linear[4] = {};
      for (int k = 0; k < dim_; ++k)
        for (int a = 0; a < 4; ++a) {
          const Vec step = start_[k] - x_[Index(i + a) * dim_ + k], scaled = weighted(step, k);
          constant[a] += scaled * step, linear[a] += scaled * start_[k];
        }
      for (int a = 0; a < 4; ++a)
        out.constant[i + a] = constant[a], out.linear[i + a] = 2 * linear[a];
    }
  }

  // Covariance with the site, and variance, at step s. Leaves L^-1 k in k_.
  std::pair<Vec, Vec> condition(Vec s, int j) {
    main_.at(s, j, k_.data());
    correlate(data_.kernel, k_.data(), splat(1), j + 1, k_.data());
    const auto distances = [&](int f, Vec* q) {
      if (data_.further.factors[f].table)
        std::copy_n(further_[f].constant.data(), j + 1, q);
      else
        further_[f].at(s, j, q);
    };
    data_.further.add(distances, j + 1, scratch_.data(), k_.data());
    factor_.forward(k_.data(), j);
    return {k_[j] - dot(k_.data(), to_site_.data(), j), variance_ - dot(k_.data(), k_.data(), j)};
  }

  Vec score(Vec s, int j) {
    const auto [covariance, variance] = condition(s, j);
    return variance_reduction(covariance, variance);
  }

  // How far each ray runs before its full length or the data's box stops it.
  Vec reach() const {
    Vec step = splat(kReach);
    for (int k = 0; k < sites_.place_dim; ++k)
      step = reach_within(step, site_[k], row_[k], low_[k], high_[k]);
    return step;
  }

  const Data& data_;
  const Sites& sites_;
  const int dim_, width_;
  RaySite* group_;
  TriangleOf<Shared> factor_;
  std::vector<Shared> x_, to_site_;
  Vec nugget_{}, variance_{};  // the latter is that of each ray's start, with its noise
  std::vector<Vec> site_, stretch_, row_, start_;
  Quadratics main_;
  std::vector<Quadratics> further_;  // [factor]
  std::vector<Vec> k_, scratch_;
  std::vector<double> low_, high_;
  Mask output_{};              // of each ray's start
  std::vector<Mask> outputs_;  // [row] of the design, and then the site's
};

}  // namespace lagp
