// The neighbour index: a packed tree of bounding boxes over the rows in k-d order.
//
// A leaf holds kLeaf consecutive slots, and a node kFan consecutive children, so the shape follows
// from the row count and no stored link can point out of bounds. Boxes, unlike split planes, also
// prune under any per-column weighting of the distance.
#pragma once

#include <algorithm>

#include "simd/simd.hpp"

namespace lagp {

// With AVX-512, a leaf is one block of four vectors, and a node's boxes are one vector.
constexpr int kLeaf = 32, kFan = 8;
// Raise this with any change here or in index/build.hpp. Saved indexes are then rebuilt.
// search/growing.hpp takes rows by leaf, so other leaves would change saved models' predictions.
constexpr int kTreeLayout = 1;

// In the approximate walk, one child in so many sets the cut-off. It is prime to kFan, so each
// place has its turn.
constexpr int kBeamStride = 13;
constexpr int kNarrowestBeam = 64;  // nodes kept on any level

struct Tree {
  Tree(Index row_count, int columns) : rows(row_count), dim(columns) {
    leaf_count = (rows + kLeaf - 1) / kLeaf;
    Index count = leaf_count;
    do {
      count = (count + kFan - 1) / kFan;
      level_start[levels++] = node_count;
      node_count += count;
    } while (count > 1);
  }

  const double* leaf(Index i) const { return leaves + i * dim * kLeaf; }
  Index box_offset(int level, Index i) const { return (level_start[level] + i) * dim * 2 * kFan; }

  // Of a whole level.
  Index children(int level) const {
    return level ? level_start[level] - level_start[level - 1] : leaf_count;
  }

  // Whether the approximate walk is sure to reach k rows, and about how many children it keeps.
  bool beam_serves(int k) const { return k <= beam / kBeamStride * (kLeaf / 2); }
  Index beam_width(int level) const {
    return std::max(beam >> level, std::min<Index>(kNarrowestBeam, beam));
  }

  Index rows, leaf_count, node_count = 0, level_start[24] = {};  // level 0 is just above the leaves
  int dim, levels = 0;
  const Index* order = nullptr;    // [slot]: its row
  const double* leaves = nullptr;  // [leaf][column][slot]; NaN in the slots past the last row
  const double* boxes = nullptr;   // [node][column][low, high][child]; empty for absent children
  // For the approximate walk of index/beam.hpp, if the data allows it and needs it.
  Index beam = 0;                     // the leaves that it scans
  const double* centroids = nullptr;  // [node][column][child]; infinite for absent children
};

}  // namespace lagp
