// Walks the tree nearest box first, and offers a visitor the rows that may be within its bound.
//
// A visitor has `double bound`, a squared distance that it lowers as it goes; a counter,
// `leaves_scanned`; `offer(distances, slot)`, for a block of rows from `slot` on; and
// `kReadsAhead`, if its bound falls so slowly that what is within it now is worth prefetching.
#pragma once

#include <array>

#include "problem.hpp"

namespace lagp {

// The distance given to held-out rows: they are found only when no others are left.
constexpr double kHeldOut = 1e300;

struct Query {
  const double* point;
  const double* stretch = nullptr;     // multiplies each column's difference; null for none
  const double* gap_centre = nullptr;  // as in Sites; a gap is never stretched
  double gap = -1;
  double gap_reach = -1;  // no row in the gap is at a greater squared distance from the point
};

inline Query query_of(const Sites& sites, Index i, const double* point, const double* stretch) {
  Query query{point, sites.separable ? stretch : nullptr, sites.gap_centre + i * sites.dim,
              sites.gap[i]};
  if (!(query.gap >= 0)) return query;
  double to_centre = 0, most = 0;
  for (int k = 0; k < sites.dim; ++k) {
    const double factor = query.stretch ? stretch[k] : 1;
    const double step = (query.gap_centre[k] - point[k]) * factor;
    to_centre += step * step, most = std::max(most, factor);
  }
  // The small terms cover rounding, and squares that underflow.
  const double reach = std::sqrt(to_centre) + most * (std::sqrt(query.gap) + 1e-150);
  query.gap_reach = 1.001 * reach * reach;
  return query;
}

// Sums are returned by value: through a pointer, each step would store them.
constexpr int kBlock = 4;  // vectors of rows measured at once
using Block = std::array<Vec, kBlock>;

template <bool Stretched>
[[gnu::always_inline]] inline Block row_distances(const double* x, int dim, const Query& query) {
  Block sum{};
  for (int k = 0; k < dim; ++k, x += kLeaf)
    for (int b = 0; b < kBlock; ++b) {
      Vec step = load(x + b * kLanes) - query.point[k];
      if (Stretched) step *= query.stretch[k];
      sum[b] += step * step;
    }
  return sum;
}

template <bool Stretched, class Visitor>
[[gnu::always_inline]] inline void scan_leaf(const Tree& tree, const Query& query, Index leaf,
                                             Visitor& visitor) {
  ++visitor.leaves_scanned;
  for (int first = 0; first < kLeaf; first += kBlock * kLanes) {
    const double* x = tree.leaf(leaf) + first;
    Block distance = row_distances<Stretched>(x, tree.dim, query);
    const Vec least = min(min(distance[3], distance[2]), min(distance[1], distance[0]));
    if (!at_most(least, splat(visitor.bound))) continue;
    if (at_most(least, splat(query.gap_reach))) {
      const Block to_gap = row_distances<false>(x, tree.dim, Query{query.gap_centre});
      for (int b = 0; b < kBlock; ++b)
        distance[b] = to_gap[b] <= query.gap ? splat(kHeldOut) : distance[b];
    }
    visitor.offer(distance, leaf * kLeaf + first);
  }
}

inline void prefetch_child(const Tree& tree, int level, Index child) {
  const double* values = level ? tree.boxes + tree.box_offset(level - 1, child) : tree.leaf(child);
  const int count = std::min(tree.dim, 16) * (level ? 2 * kFan : kLeaf);
  for (int e = 0; e < count; e += 8) __builtin_prefetch(values + e, 0, 2);
}

// Squared distances to the boxes of a node's children.
template <bool Stretched>
void box_distances(const Tree& tree, const Query& query, int level, Index node, double* out) {
  Vec sum[kFan / kLanes] = {};
  const double* box = tree.boxes + tree.box_offset(level, node);
  for (int k = 0; k < tree.dim; ++k, box += 2 * kFan)
    for (int b = 0; b < kFan / kLanes; ++b) {
      const Vec x = splat(query.point[k]);
      Vec step = max(min(x, load(box + kFan + b * kLanes)), load(box + b * kLanes)) - x;
      if (Stretched) step *= query.stretch[k];
      sum[b] += step * step;
    }
  for (int b = 0; b < kFan / kLanes; ++b) store(out + b * kLanes, sum[b]);
}

inline int child_count(const Tree& tree, int level, Index node) {
  const Index below =
      level ? tree.level_start[level] - tree.level_start[level - 1] : tree.leaf_count;
  return int(std::min<Index>(kFan, below - node * kFan));
}

// Sorts the children without a branch, by counting for each how many come before it. The child's
// number replaces the last bits of its distance, so that no two are equal.
inline void rank_children(const double* distance, int count, int* sorted) {
  Index key[kFan];
  std::memcpy(key, distance, sizeof key);
  for (int c = 0; c < kFan; ++c)
    key[c] = ((c < count ? key[c] : -1) & (INT64_MAX - (kFan - 1))) | c;
  for (int c = 0; c < kFan; ++c) {
    int rank = 0;
    for (int other = 0; other < kFan; ++other) rank += key[other] < key[c];
    sorted[rank] = c;
  }
}

template <bool Stretched, class Visitor>
void descend(const Tree& tree, const Query& query, int level, Index node, Visitor& visitor) {
  double distance[kFan];
  box_distances<Stretched>(tree, query, level, node, distance);
  int sorted[kFan], within = 0;
  const int count = child_count(tree, level, node);
  for (int c = 0; c < count; ++c) sorted[within] = c, within += distance[c] <= visitor.bound;
  if (within > 1) rank_children(distance, count, sorted), within = count;
  const auto wanted = [&](int i) {  // the ranks ignore the last bits
    return i < within && !(distance[sorted[i]] > visitor.bound * (1 + 1e-14));
  };
  for (int i = 1; Visitor::kReadsAhead && wanted(i); ++i)
    prefetch_child(tree, level, node * kFan + sorted[i]);
  for (int i = 0; wanted(i); ++i) {
    const int c = sorted[i];
    if (level == 0)
      scan_leaf<Stretched>(tree, query, node * kFan + c, visitor);
    else
      descend<Stretched>(tree, query, level - 1, node * kFan + c, visitor);
  }
}

constexpr int kBatch = 64;      // the most queries that share a pass
using Members = std::uint64_t;  // a bit for each of them

// Serves the `active` queries with one pass, so that a leaf is fetched from memory once for them
// all. The order suits only the batch as a whole, so their bounds should start out tight.
template <bool Stretched, class Visitor>
void sweep(const Tree& tree, const Query* queries, int level, Index node, Members active,
           Visitor* visitors) {
  Members wanted[kFan] = {};
  double distance[kFan], sum[kFan] = {};
  for (; active; active &= active - 1) {
    const int i = __builtin_ctzll(active);
    box_distances<Stretched>(tree, queries[i], level, node, distance);
    for (int c = 0; c < kFan; ++c)
      wanted[c] |= Members(distance[c] <= visitors[i].bound) << i, sum[c] += distance[c];
  }
  int sorted[kFan];
  const int count = child_count(tree, level, node);
  rank_children(sum, count, sorted);
  for (int i = 0; i < count; ++i) {
    const Index child = node * kFan + sorted[i];
    Members members = wanted[sorted[i]];
    if (level > 0) {
      if (members) sweep<Stretched>(tree, queries, level - 1, child, members, visitors);
      continue;
    }
    if (i + 1 < count && wanted[sorted[i + 1]])
      prefetch_child(tree, 0, node * kFan + sorted[i + 1]);
    for (; members; members &= members - 1) {
      const int m = __builtin_ctzll(members);
      scan_leaf<Stretched>(tree, queries[m], child, visitors[m]);
    }
  }
}

template <class Visitor>
void traverse(const Tree& tree, const Query& query, Visitor& visitor) {
  if (query.stretch)
    descend<true>(tree, query, tree.levels - 1, 0, visitor);
  else
    descend<false>(tree, query, tree.levels - 1, 0, visitor);
}

// Serves `count` queries, which are all stretched or all plain.
template <class Visitor>
void traverse_all(const Tree& tree, const Query* queries, int count, Visitor* visitors) {
  const Members all = ~Members{} >> (kBatch - count);
  if (count == 1)
    traverse(tree, *queries, *visitors);
  else if (queries->stretch)
    sweep<true>(tree, queries, tree.levels - 1, 0, all, visitors);
  else
    sweep<false>(tree, queries, tree.levels - 1, 0, all, visitors);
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
