// Predicts a cell's sites from its patch, one site in each lane, and adds that to their sums.
#pragma once

#include "patches/cover.hpp"
#include "patches/patch.hpp"

namespace lagp {

struct Sums {
  Index count;
  double* fields;    // [field][site]
  double* gradient;  // [site][column]: of the blended mean; null if not wanted
  bool variance;     // if not, only the mean and the fields from kProcess on are filled
};

class Blender {
 public:
  // X is [site][column]. metric is [column]: each one's weight in kDistance.
  Blender(const Data& data, const Tiling& tiling, const Cover& cover, const double* X,
          const double* metric, const Sums& sums)
      : data_(data), tiling_(tiling), cover_(cover), X_(X), metric_(metric), sums_(sums),
        dim_(data.tree.dim), x_(dim_), gradient_(dim_), weights_(dim_) {}

  void add(const Cover::Cell& cell, const Patch& patch) {
    k_.resize(patch.n), scratch_.resize(data_.further ? 2 * patch.n : 0);
    for_each_group(Index(cell.pairs.size()), [&](Group group) {
      for (int k = 0; k < dim_; ++k)
        x_[k] =
            per_lane([&](int lane) { return X_[cell.pairs[group.site(lane)].site * dim_ + k]; });
      Vec values[kProcess] = {};
      predict(patch, values);
      if (sums_.gradient) differentiate(patch);
      for (int lane = 0; lane < std::min<Index>(kLanes, group.total - group.first); ++lane) {
        const Cover::Pair& pair = cell.pairs[group.first + lane];
        double* to = sums_.fields + pair.site;
        for (int f = 0; f < kFields; ++f)
          to[f * sums_.count] += pair.weight * (f < kProcess ? values[f][lane] : patch.constant(f));
        if (!sums_.gradient) continue;
        double* gradient = sums_.gradient + pair.site * dim_;
        const double* slope = &cover_.slopes[pair.slopes];
        for (int k = 0; k < dim_; ++k) gradient[k] += pair.weight * gradient_[k][lane];
        for (const Axis& axis : tiling_.axes)
          gradient[axis.column] += *slope++ * values[kMean][lane];
      }
    });
  }

 private:
  // q is [row]: squared distances in the lengthscales of further factor f, or for -1 the main
  // term's.
  void measure(const Patch& patch, int f, Vec* q) {
    const Terms& further = data_.further;
    if (f >= 0 && further.factors[f].table) {
      for (int i = 0; i < patch.n; ++i)
        q[i] = further.entries(f, data_.output_at(&patch.x[Index(i) * dim_]), x_[dim_ - 1]);
      return;
    }
    for (int k = 0; k < dim_; ++k)
      weights_[k] = patch.inverse_theta[k] * (f < 0 ? 1 : further.factors[f].ratio[k]);
    for (int i = 0; i < patch.n; ++i) q[i] = distance(patch, i, weights_.data());
  }

  Vec distance(const Patch& patch, int i, const double* weights) const {
    Vec sum{};
    for (int k = 0; k < dim_; ++k) {
      const Vec step = x_[k] - patch.x[Index(i) * dim_ + k];
      sum += step * weights[k] * step;
    }
    return sum;
  }

  // values is [the fields before kProcess].
  void predict(const Patch& patch, Vec* values) {
    const int n = patch.n;
    Vec* k = k_.data();
    measure(patch, -1, k);
    correlate(data_.kernel, k, splat(1), n, k);
    data_.further.add([&](int f, Vec* q) { measure(patch, f, q); }, n, scratch_.data(), k);
    values[kMean] = patch.level + dot(k, patch.alpha.data(), n);
    if (!sums_.variance) return;
    patch.factor.forward(k, n);
    const Vec sill = per_lane(
        [&](int lane) { return data_.sills[data_.further.output_of(x_[dim_ - 1][lane])]; });
    Vec unexplained = max(Vec{}, sill - dot(k, k, n));
    if (data_.constant_mean) {
      const Vec missing = 1 - dot(k, patch.ones.data(), n);
      unexplained += missing * missing / patch.ones_norm;
    }
    values[kUnexplained] = unexplained;
    values[kTrendShare] = data_.is_joint() ? splat(1) : min(unexplained / sill, splat(1));
    values[kLatent] = patch.constant(kProcess) * unexplained +
                      patch.constant(kTrendVariance) * values[kTrendShare];
    values[kDistance] = nearest(patch);
  }

  Vec nearest(const Patch& patch) const {
    Vec least = splat(kHeldOut);
    for (int i = 0; i < patch.n; ++i) {
      Vec square = distance(patch, i, metric_);
      if (!patch.lines.empty()) {
        const double* line = &patch.lines[Index(i) * (dim_ + 1)];
        Vec along{};
        for (int k = 0; k < dim_; ++k) along += (x_[k] - patch.x[Index(i) * dim_ + k]) * line[k];
        square -= min(along * along, splat(line[dim_]));
      }
      least = min(square, least);
    }
    return max(least, Vec{});
  }

  void differentiate(const Patch& patch) {
    const Terms& further = data_.further;
    const auto distances = [&](int f, Vec* q) { measure(patch, f, q); };
    gradient_.assign(dim_, Vec{});
    for (int f = -1; f < further.factor_count(); ++f) {
      if (f < 0)
        distances(f, k_.data()), falloff(data_.kernel, k_.data(), patch.n, k_.data());
      else
        further.falloffs(f, distances, patch.n, scratch_.data(), k_.data());
      for (int k = 0; k < dim_; ++k) {
        Vec sum{};
        for (int i = 0; i < patch.n; ++i)
          sum += patch.alpha[i] * k_[i] * (patch.x[Index(i) * dim_ + k] - x_[k]);
        const double share = f < 0 ? 1 : further.share_of(f) * further.factors[f].ratio[k];
        gradient_[k] += sum * (2 * share * patch.inverse_theta[k]);
      }
    }
  }

  const Data& data_;
  const Tiling& tiling_;
  const Cover& cover_;
  const double *X_, *metric_;
  const Sums sums_;
  const int dim_;
  std::vector<Vec> x_, gradient_;  // [column]
  std::vector<Vec> k_, scratch_;
  std::vector<double> weights_;
};

}  // namespace lagp
