// An approximate walk of the tree, for data with so many columns that boxes rule out few rows.
//
// Going down a level at a time, a query keeps the nodes whose centroids are nearest to it. It scans
// about `Tree::beam` leaves, and keeps half as many nodes on each level as on the one below. So its
// cost hardly grows with the rows. The leaves depend on nothing but the query.
#pragma once

#include <vector>

#include "index/traverse.hpp"

namespace lagp {

class Beam {
 public:
  explicit Beam(const Tree& tree) : tree_(tree) {}

  // As `traverse`. A leaf is fetched from memory once for all the queries that want it.
  template <class Visitor>
  void traverse(const Query* queries, Visitor* visitors, int count) {
    wanted_.assign(tree_.leaf_count, 0);
    for (int i = 0; i < count; ++i)
      for (Index leaf : leaves_of(queries[i])) wanted_[leaf] |= Members(1) << i;
    queries->stretch ? Walk<true, Visitor>(tree_, queries, visitors).scan(wanted_)
                     : Walk<false, Visitor>(tree_, queries, visitors).scan(wanted_);
  }

 private:
  const std::vector<Index>& leaves_of(const Query& query) {
    kept_.assign(1, 0);
    for (int level = tree_.levels - 1; level >= 0; --level) {
      std::swap(parents_, kept_);
      distances_.resize(parents_.size() * kFan), kept_.resize(distances_.size());
      for (size_t p = 0; p < parents_.size(); ++p)
        centroid_distances(query, level, parents_[p], &distances_[p * kFan]);
      const double limit = cut_off(tree_.beam_width(level));
      size_t size = 0;
      for (size_t p = 0; p < parents_.size(); ++p)
        for (int c = 0, count = child_count(tree_, level, parents_[p]); c < count; ++c)
          kept_[size] = parents_[p] * kFan + c, size += distances_[p * kFan + c] <= limit;
      kept_.resize(size);
    }
    return kept_;
  }

  void centroid_distances(const Query& query, int level, Index node, double* out) const {
    Vec sum[kFan / kLanes] = {};
    const double* centroid = tree_.centroids + tree_.box_offset(level, node) / 2;
    for (int k = 0; k < tree_.dim; ++k, centroid += kFan)
      for (int b = 0; b < kFan / kLanes; ++b) {
        const Vec step =
            (query.point[k] - load(centroid + b * kLanes)) * (query.stretch ? query.stretch[k] : 1);
        sum[b] += step * step;
      }
    for (int b = 0; b < kFan / kLanes; ++b) store(out + b * kLanes, min(sum[b], splat(kInf)));
  }

  // A distance within which about `count` of the children lie.
  double cut_off(Index count) {
    sample_.clear();
    for (size_t c = 0; c < distances_.size(); c += kBeamStride) sample_.push_back(distances_[c]);
    if (count / kBeamStride >= Index(sample_.size())) return kInf;
    std::nth_element(sample_.begin(), sample_.begin() + count / kBeamStride, sample_.end());
    return sample_[count / kBeamStride];
  }

  const Tree& tree_;
  std::vector<Members> wanted_;  // [leaf]
  std::vector<Index> parents_, kept_;
  std::vector<double> distances_, sample_;
};

}  // namespace lagp
