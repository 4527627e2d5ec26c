// Walks the tree nearest box first, and offers a visitor the rows that may be within its bound.
//
// A visitor has `double bound`, a squared distance that it lowers as it goes; a counter,
// `leaves_scanned`; and `offer(distances, slot)`, for a block of rows from `slot` on.
#pragma once

#include "index/scan.hpp"

namespace lagp {

constexpr int kBatch = 64;      // the most queries that share a walk
using Members = std::uint64_t;  // a bit for each of them

template <bool Stretched, class Visitor>
class Walk {
 public:
  Walk(const Tree& tree, const Query* queries, Visitor* visitors)
      : tree_(tree), queries_(queries), visitors_(visitors) {}

  void run(int count) {
    if (count == 1)
      descend(tree_.levels - 1, 0);
    else
      sweep(tree_.levels - 1, 0, ~Members{} >> (kBatch - count));
    while (scanned_ < queued_) scan_next();
  }

  // Scans each leaf for the queries that want it.
  void scan(const std::vector<Members>& wanted) {
    for (Index leaf = 0; leaf < tree_.leaf_count; ++leaf)
      if (wanted[leaf]) enqueue(leaf, wanted[leaf]);
    while (scanned_ < queued_) scan_next();
  }

 private:
  void descend(int level, Index node) {
    double distance[kFan];
    box_distances<Stretched>(tree_, *queries_, level, node, distance);
    int sorted[kFan], within = 0;
    const int count = child_count(tree_, level, node);
    for (int c = 0; c < count; ++c) sorted[within] = c, within += distance[c] <= visitors_->bound;
    if (within > 1) rank_children(distance, count, sorted), within = count;
    const auto wanted = [&](int i) {  // the ranks ignore the last bits
      return i < within && !(distance[sorted[i]] > visitors_->bound * (1 + 1e-14));
    };
    for (int i = 1; level > 0 && wanted(i); ++i)
      prefetch_child(tree_, level, node * kFan + sorted[i]);
    for (int i = 0; wanted(i); ++i) {
      const Index child = node * kFan + sorted[i];
      level > 0 ? descend(level - 1, child) : enqueue(child, 1);
    }
  }

  // Serves the `active` queries with one pass, so that a leaf is fetched from memory once for them
  // all. The order suits only the batch as a whole, so their bounds should start out tight.
  void sweep(int level, Index node, Members active) {
    Members wanted[kFan] = {};
    double distance[kFan], sum[kFan] = {};
    for (; active; active &= active - 1) {
      const int i = __builtin_ctzll(active);
      box_distances<Stretched>(tree_, queries_[i], level, node, distance);
      for (int c = 0; c < kFan; ++c)
        wanted[c] |= Members(distance[c] <= visitors_[i].bound) << i, sum[c] += distance[c];
    }
    int sorted[kFan];
    const int count = child_count(tree_, level, node);
    rank_children(sum, count, sorted);
    for (int i = 0; i < count; ++i) {
      const Index child = node * kFan + sorted[i];
      const Members members = wanted[sorted[i]];
      if (members) level > 0 ? sweep(level - 1, child, members) : enqueue(child, members);
    }
  }

  // A leaf is scanned only after the next few have been asked of memory, so that their waits
  // overlap. Early on the bounds fall fast, and should not lag.
  void enqueue(Index leaf, Members members) {
    prefetch_child(tree_, 0, leaf);
    queue_[queued_++ % kQueue] = {leaf, members};
    if (queued_ - scanned_ > std::min<Index>(kQueue - 1, queued_ / 4)) scan_next();
  }

  void scan_next() {
    for (auto [leaf, members] = queue_[scanned_++ % kQueue]; members; members &= members - 1) {
      const int i = __builtin_ctzll(members);
      scan_leaf<Stretched>(tree_, queries_[i], leaf, visitors_[i]);
    }
  }

  static constexpr int kQueue = 4;
  const Tree& tree_;
  const Query* queries_;
  Visitor* visitors_;
  std::pair<Index, Members> queue_[kQueue];
  Index queued_ = 0, scanned_ = 0;
};

// Serves `count` queries, which are all stretched or all plain.
template <class Visitor>
void traverse(const Tree& tree, const Query* queries, Visitor* visitors, int count = 1) {
  if (queries->stretch)
    Walk<true, Visitor>(tree, queries, visitors).run(count);
  else
    Walk<false, Visitor>(tree, queries, visitors).run(count);
}

// A leaf near the point. Sites taken in order of it find their rows already in cache.
inline Index locate(const Tree& tree, const double* point) {
  Index node = 0;
  for (int level = tree.levels - 1; level >= 0; --level) {
    double distance[kFan];
    box_distances<false>(tree, Query{point}, level, node, distance);
    const double* nearest = std::min_element(distance, distance + child_count(tree, level, node));
    node = node * kFan + (nearest - distance);
  }
  return node;
}

}  // namespace lagp
