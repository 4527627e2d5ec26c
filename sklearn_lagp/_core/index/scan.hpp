// Distances from a query to the rows of one leaf, or to the boxes of one node.
#pragma once

#include <array>

#include "problem/problem.hpp"

namespace lagp {

struct Query {
  const double* point;                 // [column]
  const double* stretch = nullptr;     // multiplies each column's difference; null for none
  const double* gap_centre = nullptr;  // as in Sites; a gap is never stretched
  double gap = -1;
  double gap_reach = -1;  // no row in the gap is at a greater squared distance from the point
  int gap_dim = 0;        // its columns: it holds the rows of every output
};

inline Query query_of(const Sites& sites, Index i, const double* point, const double* stretch) {
  Query query{point, sites.separable ? stretch : nullptr, sites.gap_centre + i * sites.dim,
              sites.gap[i]};
  if (!(query.gap >= 0)) return query;
  query.gap_dim = sites.place_dim;
  double to_centre = 0, most = 0;
  for (int k = 0; k < sites.dim; ++k) {
    const double factor = query.stretch ? stretch[k] : 1;
    const double step = (query.gap_centre[k] - point[k]) * factor;
    to_centre += step * step, most = std::max(most, factor);
  }
  // The small terms cover rounding, and squares that underflow.
  const double reach = std::sqrt(to_centre) + most * (std::sqrt(query.gap) + 1e-150);
  query.gap_reach = sites.place_dim < sites.dim ? kInf : 1.001 * reach * reach;
  return query;
}

// Sums are returned by value: through a pointer, each step would store them.
constexpr int kBlock = 4;  // vectors of rows measured at once
using Block = std::array<Vec, kBlock>;

template <bool Stretched, int Blocks>
[[gnu::always_inline]] inline std::array<Block, Blocks> row_distances(const double* x, int dim,
                                                                      const Query& query) {
  std::array<Block, Blocks> sum{};
  for (int k = 0; k < dim; ++k, x += kLeaf)
#pragma GCC unroll 8
    for (int v = 0; v < Blocks * kBlock; ++v) {
      Vec step = query.point[k] - load(x + v * kLanes);
      if (Stretched) step *= query.stretch[k];
      sum[v / kBlock][v % kBlock] += step * step;
    }
  return sum;
}

template <bool Stretched, class Visitor>
[[gnu::always_inline]] inline void scan_leaf(const Tree& tree, const Query& query, Index leaf,
                                             Visitor& visitor) {
  constexpr int kRows = kBlock * kLanes;
  constexpr int kBlocks = std::min(kLeaf / kRows, 2);  // two keep more sums in flight
  ++visitor.leaves_scanned;
  for (int first = 0; first < kLeaf; first += kBlocks * kRows) {
    auto found = row_distances<Stretched, kBlocks>(tree.leaf(leaf) + first, tree.dim, query);
#pragma GCC unroll 2
    for (int block = 0; block < kBlocks; ++block) {
      Block& distance = found[block];
      const int slot = first + block * kRows;
      const Vec least = min(min(distance[3], distance[2]), min(distance[1], distance[0]));
      if (!at_most(least, splat(visitor.bound))) continue;
      if (at_most(least, splat(query.gap_reach))) {
        const Block to_gap = row_distances<false, 1>(tree.leaf(leaf) + slot, query.gap_dim,
                                                     Query{query.gap_centre})[0];
        for (int b = 0; b < kBlock; ++b)
          distance[b] = to_gap[b] <= query.gap ? splat(kHeldOut) : distance[b];
      }
      visitor.offer(distance, leaf * kLeaf + slot);
    }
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
  return int(std::min<Index>(kFan, tree.children(level) - node * kFan));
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

}  // namespace lagp
