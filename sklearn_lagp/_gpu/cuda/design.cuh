// A growing design, against which points on rays are conditioned.
//
// A group of kGroup threads takes each ray. The groups of a warp move in step, as the lanes of a
// vector do on the CPU, so a whole warp calls each method.
#pragma once

#include "pair.cuh"
#include "search/rules.hpp"

namespace lagp {

constexpr int kGroup = 8;

inline int member() { return thread() % kGroup; }

// Calls body(i, own) in a group for each i below `count`. Spare groups repeat the last, without
// `own`, and must then write nothing.
template <class Body>
void for_groups(int count, Body body) {
  for (int i = thread() / kGroup; i - lane() / kGroup < count; i += threads() / kGroup)
    body(std::min(i, count - 1), i < count);
}

inline double group_min(double value) {
  return warp_reduce<kGroup>(value, [](double a, double b) { return min(a, b); });
}

class Design {
 public:
  Design(Team& team, const Frame& frame, int n)
      : frame_(frame), data_(frame.data), shape_{n, n}, start_(of_group(team, frame.dim)),
        k_(of_group(team, n)), inverse_pivot_(team.take(n)), to_site_(team.take(n)),
        outputs_(team.take<int>(n)), factor_(team.take(shape_.size())),
        x_(team.take(Index(frame.dim) * n)) {}

  struct Moments {
    double covariance, variance;  // with the site; and its own, with noise
  };

  // One warp sets the j-th row. `column(i)` gives its entries of L^-1 k.
  template <class Column, class Coordinate>
  void set(int j, Index row, double inverse_pivot, double site_entry, Column column,
           Coordinate coordinate) {
    for (int i = lane(); i < j; i += kWarp) factor_[shape_.at(j, i)] = column(i);
    for (int k = lane(); k < frame_.dim; k += kWarp) x_[k * shape_.rows + j] = coordinate(k);
    if (lane() == 0)
      inverse_pivot_[j] = inverse_pivot, to_site_[j] = site_entry,
      outputs_[j] = data_.output_of(row);
  }

  void extend(int j, Index row) {
    const Moments own = condition_row(row, j);
    const double inverse_pivot = rsqrt(max(own.variance, kSmallestNoise));
    set(
        j, row, inverse_pivot, own.covariance * inverse_pivot, [&](int i) { return entry(i); },
        [&](int k) { return start_[k]; });
  }

  // Here and below, the design has j rows, and each group has a row of its own.
  Moments condition_row(Index row, int j) { return place(row), condition(0, j); }

  // Of L^-1 k, for the point conditioned last.
  double entry(int i) const { return k_[i] * inverse_pivot_[i]; }

  RayPeak search(Index row, int j) {
    place(row);
    return search_ray(reach(row), [&](double s) {
      const Moments point = condition(s, j);
      return variance_reduction(point.covariance, point.variance);
    });
  }

 private:
  static double* of_group(Team& team, Index count) {
    return team.take(threads() / kGroup * count) + thread() / kGroup * count;
  }

  void place(Index row) {
    __syncwarp();
    for (int k = member(); k < frame_.dim; k += kGroup) start_[k] = frame_.coordinate(row, k);
    output_ = data_.output_of(row), variance_ = frame_.variance(row);
  }

  // The point a step s beyond the ray's start. Entry j of k_ stands for the site.
  Moments condition(double s, int j) {
    __syncwarp();
    for (int i = member(); i <= j; i += kGroup) {
      const auto step = [&](int k) {
        return start_[k] * (1 + s) - (i < j ? x_[k * shape_.rows + i] : 0);
      };
      const int other = i < j ? outputs_[i] : frame_.output();
      k_[i] = pair_of(data_.further, frame_.dim, output_, other, step).value(data_.kernel);
    }
    __syncwarp();
    Moments out{k_[j], variance_};
    for (int i = 0; i < j; ++i) {
      const double w = entry(i), *column = factor_ + shape_.at(0, i);
#pragma unroll 1
      for (int l = i + 1 + member(); l < j; l += kGroup) k_[l] -= column[l] * w;
      out.covariance -= w * to_site_[i], out.variance -= w * w;
      __syncwarp();
    }
    return out;
  }

  double reach(Index row) const {
    const Tree& tree = data_.tree;
    double own = kReach;
    for (int k = member(); k < frame_.sites.place_dim; k += kGroup) {
      const double* root = tree.boxes + tree.box_offset(tree.levels - 1, 0) + 2 * k * kFan;
      double low = kInf, high = -kInf;
      for (int c = 0; c < kFan; ++c) low = min(root[c], low), high = max(root[kFan + c], high);
      own = reach_within(own, frame_.origin()[k], data_.X[row * frame_.dim + k], low, high);
    }
    return group_min(own);
  }

  const Frame frame_;
  const Data& data_;
  const Lower shape_;
  double *const start_, *const k_;  // each group has its own
  double *const inverse_pivot_, *const to_site_;
  int* const outputs_;
  double *const factor_, *const x_;  // the latter is [column][row], as in Frame
  double variance_ = 0;              // of the ray's start
  int output_ = 0;
};

}  // namespace lagp
