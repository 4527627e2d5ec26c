// The max-min order: each point is the farthest from those before it.
#pragma once

#include <algorithm>
#include <vector>

#include "simd/simd.hpp"

namespace lagp {

// X is [row][column]. The order starts at row 0, and ties go to the lower row. order is [count].
inline void maxmin_order(const double* X, Index rows, int dim, Index count, Index* order) {
  const Index vectors = (rows + kLanes - 1) / kLanes;
  std::vector<Vec> x(vectors * dim), nearest(vectors, splat(-1));
  for (Index i = 0; i < rows; ++i) {
    for (int k = 0; k < dim; ++k) x[i / kLanes * dim + k][i % kLanes] = X[i * dim + k];
    nearest[i / kLanes][i % kLanes] = kInf;
  }
  for (Index done = 0, next = 0; done < count; ++done) {
    const double* point = X + next * dim;
    order[done] = next, nearest[next / kLanes][next % kLanes] = -1;
    Vec farthest = splat(-1), where{};
    for (Index v = 0; v < vectors; ++v) {
      Vec square{};
      for (int k = 0; k < dim; ++k)
        square += (x[v * dim + k] - point[k]) * (x[v * dim + k] - point[k]);
      nearest[v] = min(square, nearest[v]);
      where = nearest[v] > farthest ? splat(double(v)) : where;
      farthest = max(nearest[v], farthest);
    }
    int best = 0;
    for (int lane = 1; lane < kLanes; ++lane)
      if (farthest[lane] > farthest[best] ||
          (farthest[lane] == farthest[best] && where[lane] < where[best]))
        best = lane;
    next = Index(where[best]) * kLanes + best;
  }
}

}  // namespace lagp
