// The cells that serve a batch of sites, and each one's share of each site.
#pragma once

#include <unordered_map>

#include "patches/cells.hpp"

namespace lagp {

struct Cover {
  struct Pair {
    Index site;
    double weight;  // those of a site sum to 1
    Index slopes;   // where the weight's derivative along each axis starts in Cover::slopes
  };

  struct Cell {
    std::vector<Side> sides;  // [axis]
    std::vector<Pair> pairs;
  };

  // X is [site][column]. It takes the sites in order until its memory is full, and at least one.
  // With `apart`, sites share nothing: a cell is listed once for each.
  Cover(CellTree& tree, const Tiling& tiling, const double* X, Index sites, int dim, bool apart,
        bool with_slopes) {
    const int axes = int(tiling.axes.size());
    std::unordered_map<int, size_t> listed;  // each node's place among the cells
    std::vector<int> nodes;
    std::vector<Pair> own;
    std::vector<double> u(axes);
    tree.prepare();
    for (Index pairs = 0; count < sites && pairs < kMostPairs; ++count, pairs += own.size()) {
      for (int a = 0; a < axes; ++a) {
        const Axis& axis = tiling.axes[a];
        const double x = X[count * dim + axis.column];
        u[a] = std::clamp((x - axis.origin) / axis.unit, axis.low, axis.high);
      }
      nodes.clear(), own.clear();
      tree.walk(u.data(), nodes);
      double total = 0;
      for (int node : nodes) {
        Pair& pair = own.emplace_back(Pair{count, 1, Index(slopes.size())});
        for (int a = 0; a < axes; ++a) {
          const auto [factor, slope] = tiling.ramp(a, tree.sides(node)[a], u[a]);
          pair.weight *= factor;
          if (with_slopes) slopes.push_back(slope);
        }
        total += pair.weight;
      }
      for (Pair& pair : own) pair.weight /= total;
      for (int a = 0; with_slopes && a < axes; ++a) differentiate(own, a);
      if (apart) listed.clear();
      for (size_t i = 0; i < own.size(); ++i) {
        const auto [place, fresh] = listed.try_emplace(nodes[i], cells.size());
        if (fresh) cells.push_back({{tree.sides(nodes[i]), tree.sides(nodes[i]) + axes}, {}});
        cells[place->second].pairs.push_back(own[i]);
      }
    }
    // A site's sum runs over its cells in this order, which does not depend on the other sites.
    std::sort(cells.begin(), cells.end(), [](const Cell& first, const Cell& second) {
      return std::lexicographical_compare(first.sides.begin(), first.sides.end(),
                                          second.sides.begin(), second.sides.end(),
                                          [](Side a, Side b) { return a.low < b.low; });
    });
  }

  Index count = 0;  // of the sites taken
  std::vector<Cell> cells;
  std::vector<double> slopes;

 private:
  static constexpr Index kMostPairs = 1 << 17;

  // From the slopes of the logs of a site's weights to those of the weights, which sum to 0.
  void differentiate(const std::vector<Pair>& own, int a) {
    double mean = 0;
    for (const Pair& pair : own) mean += pair.weight * slopes[pair.slopes + a];
    for (const Pair& pair : own)
      slopes[pair.slopes + a] = pair.weight * (slopes[pair.slopes + a] - mean);
  }
};

}  // namespace lagp
