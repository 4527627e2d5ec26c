// Correlations between sites and a fixed set of centres, for the global trend and dense matrices.
// BLAS would round a site's sums differently with the size of its chunk; these loops do not.
#pragma once

#include "problem/problem.hpp"

namespace lagp {

// Centres and points are in units of the lengthscale. Lanes run over the centres.
class Basis {
 public:
  // centres is [centre][column].
  Basis(Kernel kernel, const double* centres, Index centre_count, int columns)
      : count(centre_count), dim(columns), vectors(int((count + kLanes - 1) / kLanes)),
        kernel_(kernel), centres_(Index(vectors) * dim + 3) {
    for (int k = 0; k < dim; ++k) spread(centres + k, dim, &centres_[Index(k) * vectors]);
  }

  const Index count;
  const int dim, vectors;

  // A value for each centre into vectors, with zeros after the last.
  void spread(const double* from, Index stride, Vec* to) const {
    to[vectors - 1] = Vec{};
    for (Index c = 0; c < count; ++c) to[c / kLanes][c % kLanes] = from[c * stride];
  }

  const Vec* column(int k) const { return &centres_[Index(k) * vectors]; }

  // k, or -dk/dq if `slope`, between the point and each centre.
  void evaluate(const double* point, bool slope, Vec* out) const {
    for (int v = 0; v < vectors; v += 4) {
      Vec sum[4] = {};
      for (int k = 0; k < dim; ++k)
        for (int a = 0; a < 4; ++a) {
          const Vec step = column(k)[v + a] - point[k];
          sum[a] += step * step;
        }
      for (int a = 0; a < 4; ++a)
        if (v + a < vectors) out[v + a] = sum[a];
    }
    if (slope)
      falloff(kernel_, out, vectors, out);
    else
      correlate(kernel_, out, splat(1), vectors, out);
  }

 private:
  Kernel kernel_;
  std::vector<Vec> centres_;  // padded, as `evaluate` reads four vectors at a time
};

// points is [point][column]. out[point][centre] = k, or -dk/dq if `slope`.
inline void correlation_matrix(const Basis& basis, const double* points, Index count, bool slope,
                               double* out) {
  std::vector<Vec> row(basis.vectors);
  for (Index i = 0; i < count; ++i) {
    basis.evaluate(points + i * basis.dim, slope, row.data());
    std::memcpy(out + i * basis.count, row.data(), basis.count * sizeof(double));
  }
}

// mean = k' beta, and its gradient unless that is null. beta is [centre], mean is [point], and
// points and gradient are [point][column].
inline void expand(const Basis& basis, const double* beta, const double* points, Index count,
                   double* mean, double* gradient) {
  std::vector<Vec> weights(basis.vectors), k(basis.vectors);
  basis.spread(beta, 1, weights.data());
  for (Index i = 0; i < count; ++i) {
    const double* point = points + i * basis.dim;
    basis.evaluate(point, false, k.data());
    mean[i] = total(dot(k.data(), weights.data(), basis.vectors));
    if (!gradient) continue;
    basis.evaluate(point, true, k.data());
    for (int j = 0; j < basis.dim; ++j) {
      Vec sum{};
      for (int v = 0; v < basis.vectors; ++v)
        sum += weights[v] * k[v] * (basis.column(j)[v] - point[j]);
      gradient[i * basis.dim + j] = 2 * total(sum);
    }
  }
}

// out = |root k|^2 for P points and a lower-triangular root, each row of which serves them all.
// root is [centre][centre], points is [P][column], and k is scratch of [P][basis.vectors].
template <int P>
void explained(const Basis& basis, const double* root, const double* points, Vec* k, double* out) {
  const Index stride = basis.vectors;
  for (int p = 0; p < P; ++p) basis.evaluate(points + p * basis.dim, false, k + p * stride);
  double sum[P] = {};
  for (Index c = 0; c < basis.count; ++c) {
    const double* row = root + c * basis.count;
    const int last = int(c / kLanes);
    Vec even[P] = {}, odd[P] = {};
    const auto add = [&](Vec* to, int v, Vec entries) {
      for (int p = 0; p < P; ++p) to[p] += entries * k[p * stride + v];
    };
    int v = 0;
    for (; v + 1 < last; v += 2)
      add(even, v, load(row + v * kLanes)), add(odd, v + 1, load(row + (v + 1) * kLanes));
    if (v < last) add(even, v, load(row + v * kLanes)), std::swap(even, odd);
    // Zeros follow the diagonal, but in the last few rows not a whole vector of them.
    const Vec end =
        (last + 1) * kLanes <= basis.count
            ? load(row + last * kLanes)
            : per_lane([&](int l) { return last * kLanes + l <= c ? row[last * kLanes + l] : 0; });
    add(even, last, end);
    for (int p = 0; p < P; ++p) {
      const double entry = total(even[p] + odd[p]);
      sum[p] += entry * entry;
    }
  }
  std::copy_n(sum, P, out);
}

inline void explained(const Basis& basis, const double* root, const double* points, Index count,
                      double* out) {
  constexpr int kPoints = 4;
  std::vector<Vec> k(Index(kPoints) * basis.vectors);
  Index i = 0;
  for (; i + kPoints <= count; i += kPoints)
    explained<kPoints>(basis, root, points + i * basis.dim, k.data(), out + i);
  for (; i < count; ++i) explained<1>(basis, root, points + i * basis.dim, k.data(), out + i);
}

}  // namespace lagp
