// What every routine is given: views of the training data and of a batch of sites.
#pragma once

#include <algorithm>
#include <stdexcept>

#include "problem/terms.hpp"
#include "problem/tree.hpp"

namespace lagp {

// Below this, rounding error outweighs the nugget and a conditional variance means nothing.
constexpr double kSmallestNoise = 1e-13;

// The distance given to held-out rows: they are found only when no others are left.
constexpr double kHeldOut = 1e300;

struct Neighbour {
  double distance;  // squared
  Index row;
  bool operator<(const Neighbour& other) const {
    return distance != other.distance ? distance < other.distance : row < other.row;
  }
};

// Rows listed for each site, or none.
struct RowLists {
  const Index* rows = nullptr;  // [site][count]; -1 stands for no row
  int count = 0;
};

// The training rows. TrainingData in Python owns the arrays.
struct Data {
  Tree tree;
  const double* X;       // [row][column]
  const double* y;       // [row]
  const double* weight;  // [row]: its share of the nugget, 1 / copies; null for all ones
  const double* known;   // [row]: its known noise variance; null for none
  double variance;       // of the process, fixed when noise is known; else 0: estimated per site
  Kernel kernel;         // of the main term
  bool constant_mean;    // each site estimates a level; otherwise the mean is zero
  Terms further;
  std::vector<double> sills;   // [output]: the kernel at distance 0
  const double* output_noise;  // [output]: its factor on the nugget; null for one output

  bool is_joint() const { return further.outputs > 1; }
  bool rows_are_alike() const { return !weight && !known && !is_joint(); }  // in noise and sill
  // x is [column].
  int output_at(const double* x) const {
    return is_joint() ? further.output_of(x[tree.dim - 1]) : 0;
  }
  int output_of(Index row) const { return output_at(X + row * tree.dim); }
  double sill_of(Index row) const { return sills[output_of(row)]; }

  double weight_of(Index row) const {
    return (weight ? weight[row] : 1) * (output_noise ? output_noise[output_of(row)] : 1);
  }
  double known_of(Index row) const { return known ? known[row] / variance : 0; }
  // What a row adds to the diagonal in a search, as a share of the process variance.
  double search_noise(Index row, double nugget) const {
    return std::max(nugget * weight_of(row) + known_of(row), kSmallestNoise);
  }

#ifndef LAGP_GPU
  // Asks memory for the two ends of a row of X.
  void prefetch(Index row) const {
    __builtin_prefetch(X + row * tree.dim), __builtin_prefetch(X + (row + 1) * tree.dim - 1);
  }

  Index row_at(Index slot) const {
    const Index row = slot < tree.rows ? tree.order[slot] : -1;
    if (row < 0 || row >= tree.rows) damaged();
    return row;
  }

  [[noreturn]] static void damaged() {
    throw std::invalid_argument("The neighbour index is damaged. Fit the model again.");
  }
#endif
};

// A batch of sites. Sites in Python owns the arrays.
struct Sites {
  Index count;
  int dim;
  int place_dim;             // the columns of a place: all but that of the outputs
  bool separable;            // theta has a value per site and column, not just per site
  const double* X;           // [site][column]
  const double* theta;       // [site], or [site][column]: squared lengthscales
  const double* nugget;      // [site]: noise variance, as a share of the process variance
  const double* gap_centre;  // [site][column]
  const double* gap;         // [site]: rows within this squared distance of the centre are held out

  // Column k of the point that lies a `step` beyond `start`, on a ray from site i. A ray keeps to
  // the output of its start.
  double along_ray(Index i, const double* start, double step, int k) const {
    return k < place_dim ? start[k] + step * (start[k] - X[i * dim + k]) : start[k];
  }

  double theta_of(Index i, int k) const { return separable ? theta[i * dim + k] : theta[i]; }
};

#ifndef LAGP_GPU
// kLanes consecutive sites. Lanes past the last site repeat it.
struct Group {
  Index first, total;  // the site in lane 0, and the sites in the batch
  Index site(int lane) const { return std::min(first + lane, total - 1); }

  Vec gather(const double* from, Index stride = 1) const {
    return per_lane([&](int lane) { return from[site(lane) * stride]; });
  }

  void scatter(Vec values, double* to, Index stride = 1) const {
    for (int lane = 0; lane < kLanes; ++lane) to[site(lane) * stride] = values[lane];
  }
};

template <class Body>
void for_each_group(Index count, Body body) {
  for (Index first = 0; first < count; first += kLanes) body(Group{first, count});
}
#endif

}  // namespace lagp
