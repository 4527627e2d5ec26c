// Snapping: the rows nearest to a point on a ray, among those that a site may still take.
#pragma once

#include "search/candidates.hpp"
#include "search/ray_site.hpp"

namespace lagp {

class Snap {
 public:
  Snap(const Data& data, const Sites& sites, int count)
      : data_(data), sites_(sites), count_(count), target_(sites.dim) {}

  // Up to `count` rows near the site's best point, in order: from the pool, or if null the tree.
  const std::vector<Neighbour>& find(const RaySite& site, Candidates* pool) {
    const double* start = data_.X + site.start(site.best_ray) * sites_.dim;
    for (int k = 0; k < sites_.dim; ++k)
      target_[k] = sites_.along_ray(site.index, start, site.best_step, k);
    const Query query = query_of(sites_, site.index, target_.data(), site.stretch.data());
    site_ = &site, kept_.clear();
    // The last radius prunes from the start. It affects only the time taken.
    for (double radius : {std::min(1.5 * bound, kAnywhere), kAnywhere}) {
      if (int(kept_.size()) == count_) break;
      bound = radius, kept_.clear();
      if (pool)
        scan(*pool);
      else
        traverse(data_.tree, &query, this);
    }
    return kept_;
  }

  // As a visitor of the tree.
  double bound = kAnywhere;
  Index leaves_scanned = 0;

  void offer(const Block& distance, Index slot) {
    keep_nearest(distance, [&](int i) { return data_.row_at(slot + i); });
  }

 private:
  static constexpr double kAnywhere = kHeldOut / 2;

  void scan(Candidates& pool) {
    pool.measure_from(target_.data());
    for (int t = 0; t < pool.tiles; ++t)
      keep_nearest(pool.distances(t), [&](int i) { return pool.row_or_none(t * kTileRows + i); });
  }

  template <class RowOf>
  void keep_nearest(const Block& distance, RowOf row_of) {
    unsigned bits = 0;
    for (int b = 0; b < kBlock; ++b) bits |= at_most(distance[b], splat(bound)) << b * kLanes;
    for (; bits; bits &= bits - 1) {
      const int i = __builtin_ctz(bits);
      if (distance[i / kLanes][i % kLanes] > bound) continue;
      const Neighbour found{distance[i / kLanes][i % kLanes], row_of(i)};
      if (found.row < 0 || site_->bars(found.row)) continue;
      kept_.insert(std::upper_bound(kept_.begin(), kept_.end(), found), found);
      if (int(kept_.size()) > count_) kept_.pop_back();
      if (int(kept_.size()) == count_) bound = kept_.back().distance;
    }
  }

  const Data& data_;
  const Sites& sites_;
  const int count_;
  const RaySite* site_ = nullptr;
  std::vector<double> target_;
  std::vector<Neighbour> kept_;
};

}  // namespace lagp
