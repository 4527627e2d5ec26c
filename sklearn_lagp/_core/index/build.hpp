// Builds the neighbour index, by splitting the rows along their widest column.
#pragma once

#include <algorithm>
#include <functional>
#include <utility>
#include <vector>

#include "problem/tree.hpp"

namespace lagp {

class TreeBuilder {
 public:
  // X is [row][column]. `poll` is called every so often, and may throw to stop the build.
  TreeBuilder(const Tree& tree, const double* X, std::function<void()> poll)
      : tree_(tree), dim_(tree.dim), X_(X), poll_(std::move(poll)), keyed_(tree.rows) {}

  // Fills the three arrays that Tree describes.
  void build(Index* order, double* leaves, double* boxes) {
    for (Index i = 0; i < tree_.rows; ++i) keyed_[i].second = i;
    split(0, tree_.rows);
    for (Index i = 0; i < tree_.node_count * dim_ * 2 * kFan; ++i)
      boxes[i] = i / kFan % 2 ? -kInf : kInf;
    std::fill_n(leaves + (tree_.leaf_count - 1) * dim_ * kLeaf, dim_ * kLeaf, kNaN);
    for (Index leaf = 0; leaf < tree_.leaf_count; ++leaf) {
      const Index first = leaf * kLeaf, count = std::min<Index>(kLeaf, tree_.rows - first);
      double* x = leaves + first * dim_;
      for (Index i = 0; i < count; ++i) {
        const Index row = order[first + i] = keyed_[first + i].second;
        for (int k = 0; k < dim_; k += 8) prefetch(first + i + kAhead, k);
        for (int k = 0; k < dim_; ++k) x[k * kLeaf + i] = X_[row * dim_ + k];
      }
      for (int k = 0; k < dim_; ++k, x += kLeaf) {
        Vec low = splat(kInf), high = splat(-kInf);
        for (int i = 0; i < kLeaf; i += kLanes)
          low = min(load(x + i), low), high = max(load(x + i), high);
        for (int lane = 0; lane < kLanes; ++lane) widen(boxes, 0, leaf, k, low[lane], high[lane]);
      }
      if (first % kPollRows == 0) poll_();
    }
    for (int level = 1; level < tree_.levels; ++level)
      for (Index i = 0; i < tree_.level_start[level] - tree_.level_start[level - 1]; ++i)
        for (int k = 0; k < dim_; ++k) {
          const double* low = boxes + tree_.box_offset(level - 1, i) + k * 2 * kFan;
          widen(boxes, level, i, k, *std::min_element(low, low + kFan),
                *std::max_element(low + kFan, low + 2 * kFan));
        }
  }

 private:
  static constexpr Index kPollRows = 1 << 17;  // some milliseconds of work
  static constexpr Index kAhead = 16;          // rows that are asked of memory before their turn

  void prefetch(Index slot, int k) const {
    __builtin_prefetch(X_ + keyed_[std::min(slot, tree_.rows - 1)].second * dim_ + k);
  }

  void widen(double* boxes, int level, Index child, int k, double low, double high) const {
    double* box = boxes + tree_.box_offset(level, child / kFan) + k * 2 * kFan + child % kFan;
    box[0] = std::min(box[0], low);
    box[kFan] = std::max(box[kFan], high);
  }

  // The column of largest variance over a few of the rows.
  int widest(Index begin, Index end) {
    const Index step = std::max<Index>(1, (end - begin) / 32);
    const double* origin = X_ + keyed_[begin].second * dim_;
    sum_.assign(dim_, 0), spread_.assign(dim_, 0);
    double count = 0;
    for (Index i = begin; i < end; i += step, ++count)
      for (int k = 0; k < dim_; ++k) {
        const double x = X_[keyed_[i].second * dim_ + k] - origin[k];
        sum_[k] += x, spread_[k] += x * x;
      }
    for (int k = 0; k < dim_; ++k) spread_[k] -= sum_[k] * sum_[k] / count;
    return int(std::max_element(spread_.begin(), spread_.end()) - spread_.begin());
  }

  void split(Index begin, Index end) {
    if (end - begin <= kLeaf) return;
    if (end - begin >= kPollRows) poll_();
    Index left = kLeaf;  // a power of two leaves, so that the halves line up with nodes
    while (2 * left < end - begin) left *= 2;
    const int k = widest(begin, end);
    for (Index i = begin; i < end; ++i)
      prefetch(i + kAhead, k), keyed_[i].first = X_[keyed_[i].second * dim_ + k];
    std::nth_element(keyed_.begin() + begin, keyed_.begin() + begin + left, keyed_.begin() + end,
                     [](const auto& a, const auto& b) { return a.first < b.first; });
    split(begin, begin + left);
    split(begin + left, end);
  }

  const Tree& tree_;
  const int dim_;
  const double* X_;
  std::function<void()> poll_;
  std::vector<std::pair<double, Index>> keyed_;
  std::vector<double> sum_, spread_;
};

}  // namespace lagp
