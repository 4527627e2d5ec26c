// The rows inside a box.
#pragma once

#include <vector>

#include "index/scan.hpp"

namespace lagp {

struct Interval {
  int column;
  double low, high;
};

// Appends to `rows` those that lie in all the intervals, and stops once it has more than `most`.
inline void rows_within(const Data& data, const std::vector<Interval>& box, size_t most,
                        std::vector<Index>& rows, int level, Index node) {
  const Tree& tree = data.tree;
  const bool leaf = level < 0;
  unsigned inside = leaf ? ~0u : (1u << child_count(tree, level, node)) - 1;
  for (const auto [k, low, high] : box) {
    const double* from = leaf ? tree.leaf(node) + k * kLeaf
                              : tree.boxes + tree.box_offset(level, node) + k * 2 * kFan;
    const double* to = leaf ? from : from + kFan;
    unsigned bits = 0;
    for (int i = 0; i < (leaf ? kLeaf : kFan); i += kLanes)
      bits |= (at_most(load(from + i), splat(high)) & at_most(splat(low), load(to + i))) << i;
    inside &= bits;
  }
  for (; inside && rows.size() <= most; inside &= inside - 1) {
    const int i = __builtin_ctz(inside);
    if (leaf)
      rows.push_back(data.row_at(node * kLeaf + i));
    else
      rows_within(data, box, most, rows, level - 1, node * kFan + i);
  }
}

}  // namespace lagp
