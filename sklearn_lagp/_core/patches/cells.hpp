// Cuts space into cells that overlap, and gives each a weight that falls smoothly to zero.
//
// A cell is halved across its longest side until its support, the cell with a margin, holds few
// rows. So cells are small among the rows and grow with the distance from them. They depend on the
// rows alone, and are worked out only where sites fall.
#pragma once

#include "index/within.hpp"

namespace lagp {

// A column that is cut. Cells are measured in units in which the rows lie between 0 and 1.
struct Axis {
  int column;
  double origin, unit;
  double length;     // of that unit, when sides are compared
  double low, high;  // of the first cell; a face that lies on these stands for infinity
};

struct Side {
  double low, high;
};

struct Tiling {
  std::vector<Axis> axes;
  double margin;  // of a support beyond each face, as a share of the side
  int most_rows;  // in a support
  int splits;     // further halvings once a support has no more than that

  // A cell beyond the rows' box gives no weight to sites inside it.
  Side support(int a, Side side) const {
    const double reach = margin * (side.high - side.low);
    const double low = side.low >= 1 ? std::max(side.low - reach, 1.0) : side.low - reach;
    const double high = side.high <= 0 ? std::min(side.high + reach, 0.0) : side.high + reach;
    return {side.low > axes[a].low ? low : -kInf, side.high < axes[a].high ? high : kInf};
  }

  // One axis's factor of a cell's weight, at a point u of its support, and the slope of its log.
  std::pair<double, double> ramp(int a, Side side, double u) const {
    const Side ends = support(a, side);
    const double width = 2 * margin * (side.high - side.low);
    const double from_low = u - ends.low, from_high = ends.high - u;
    if (std::min(from_low, from_high) >= width) return {1, 0};
    const double t = std::min(from_low, from_high) / width;
    const double slope = 6 * (1 - t) / (t * (3 - 2 * t) * width * axes[a].unit);
    return {t * t * (3 - 2 * t), from_low < from_high ? slope : -slope};
  }

  // The rows in a cell or its margin, but at most one more than most_rows. cell is [axis].
  std::vector<Index> rows_near(const Data& data, const Side* cell) const {
    std::vector<Interval> box;
    for (const Axis& axis : axes) {
      const double reach = margin * (cell->high - cell->low);
      box.push_back(
          {axis.column,
           cell->low > axis.low ? axis.origin + axis.unit * (cell->low - reach) : -kInf,
           cell->high < axis.high ? axis.origin + axis.unit * (cell->high + reach) : kInf});
      ++cell;
    }
    std::vector<Index> rows;
    rows_within(data, box, most_rows, rows, data.tree.levels - 1, 0);
    return rows;
  }
};

// Remembers which cells are halved, which affects only the time taken.
class CellTree {
 public:
  CellTree(const Data& data, const Tiling& tiling)
      : data_(data), tiling_(tiling), axes_(int(tiling.axes.size())) {}

  // Forgets them all if they take too much memory. Call it before any walks.
  void prepare() {
    if (!nodes_.empty() && sides_.size() < kMostSides) return;
    sides_.clear();
    for (const Axis& axis : tiling_.axes) sides_.push_back({axis.low, axis.high});
    nodes_.assign(1, Node{});
  }

  const Side* sides(int node) const { return &sides_[size_t(node) * axes_]; }

  // Appends to `found` each cell whose support holds u, which is [axis]. Their order is the same
  // for all points.
  void walk(const double* u, std::vector<int>& found, int node = 0) {
    for (;;) {
      if (nodes_[node].halves == kUnknown) decide(node);
      const int halves = nodes_[node].halves;
      if (halves == kWhole) return found.push_back(node);
      const double x = u[nodes_[node].axis];
      const bool lower = nodes_[halves].holds(x), upper = nodes_[halves + 1].holds(x);
      if (lower && upper) walk(u, found, halves);
      if (!lower && !upper) return;
      node = halves + upper;
    }
  }

 private:
  static constexpr int kUnknown = 0, kWhole = -1;
  static constexpr size_t kMostSides = 1 << 21;
  static constexpr double kShortest = 0x1p-44;  // the margin of a shorter side is lost in rounding

  struct Node {
    Side support{};         // on the axis across which its parent was halved
    int splits = -1;        // halvings to come, once its support has few enough rows
    int halves = kUnknown;  // the first of its two
    int axis = 0;           // across which it is halved

    bool holds(double x) const { return (support.low < x) & (x < support.high); }
  };

  void decide(int node) {
    std::vector<Side> cell(sides(node), sides(node) + axes_);
    int splits = nodes_[node].splits, longest = 0;
    if (splits < 0 && int(tiling_.rows_near(data_, cell.data()).size()) <= tiling_.most_rows)
      splits = tiling_.splits;
    const auto length = [&](int a) {
      const double side = cell[a].high - cell[a].low;
      return side > kShortest ? side * tiling_.axes[a].length : 0;
    };
    for (int a = 1; a < axes_; ++a) longest = length(a) > length(longest) ? a : longest;
    const bool whole = splits == 0 || !(length(longest) > 0);
    const auto [low, high] = cell[longest];
    for (int half = 0; half < 2 && !whole; ++half) {
      cell[longest] = half ? Side{(low + high) / 2, high} : Side{low, (low + high) / 2};
      sides_.insert(sides_.end(), cell.begin(), cell.end());
      nodes_.push_back({tiling_.support(longest, cell[longest]), std::max(splits - 1, -1)});
    }
    nodes_[node].axis = longest, nodes_[node].halves = whole ? kWhole : int(nodes_.size()) - 2;
  }

  const Data& data_;
  const Tiling& tiling_;
  const int axes_;
  std::vector<Node> nodes_;
  std::vector<Side> sides_;  // [node][axis]
};

}  // namespace lagp
