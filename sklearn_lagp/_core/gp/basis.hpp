// Correlations between sites and a fixed set of centres, for the global trend and dense matrices.
// BLAS would round a site's sums differently with the size of its chunk; these loops do not.
#pragma once

#include "problem/problem.hpp"

namespace lagp {

// Lanes run over the centres.
class Basis {
 public:
  // centres is [centre][column].
  Basis(Terms kernel, const double* centres, Index centre_count, int columns)
      : terms(std::move(kernel)), count(centre_count), dim(columns),
        vectors(int((count + kLanes - 1) / kLanes)), centres_(Index(vectors) * dim + 3),
        scratch_(2 * Index(vectors)) {
    for (int k = 0; k < dim; ++k) spread(centres + k, dim, &centres_[Index(k) * vectors]);
  }

  const Terms terms;
  const Index count;
  const int dim, vectors;

  // A value for each centre into vectors, with zeros after the last.
  void spread(const double* from, Index stride, Vec* to) const {
    to[vectors - 1] = Vec{};
    for (Index c = 0; c < count; ++c) to[c / kLanes][c % kLanes] = from[c * stride];
  }

  const Vec* column(int k) const { return &centres_[Index(k) * vectors]; }

  // The kernel between the point and each centre.
  void evaluate(const double* point, Vec* out) const {
    std::fill_n(out, vectors, Vec{});
    terms.add(Distances{this, point}, vectors, scratch_.data(), out);
  }

  // The same for -dk/dq, where q is factor f's squared distance.
  void falloffs(const double* point, int f, Vec* out) const {
    terms.falloffs(f, Distances{this, point}, vectors, scratch_.data(), out);
    for (int v = 0; v < vectors; ++v) out[v] *= terms.share_of(f);
  }

 private:
  void entries(int f, const double* point, Vec* out) const {
    const int output = terms.output_of(point[dim - 1]);
    for (int v = 0; v < vectors; ++v) out[v] = terms.entries(f, output, column(dim - 1)[v]);
  }

  // Gives Terms the squared distances between a point and each centre.
  struct Distances {
    const Basis* basis;
    const double* point;
    void operator()(int f, Vec* q) const {
      const double* ratio = basis->terms.factors[f].ratio;
      if (basis->terms.factors[f].table) return basis->entries(f, point, q);
      for (int v = 0; v < basis->vectors; v += 4) {
        Vec sum[4] = {};
        for (int k = 0; k < basis->dim; ++k)
          for (int a = 0; a < 4; ++a) {
            const Vec step = basis->column(k)[v + a] - point[k];
            sum[a] += (step * ratio[k]) * step;
          }
        for (int a = 0; a < 4; ++a)
          if (v + a < basis->vectors) q[v + a] = sum[a];
      }
    }
  };

  std::vector<Vec> centres_;  // padded, as `Distances` reads four vectors at a time
  mutable std::vector<Vec> scratch_;
};

// points is [point][column]. out[point][centre] is the kernel, or the falloffs of a factor that is
// not -1.
inline void correlation_matrix(const Basis& basis, const double* points, Index count, int factor,
                               double* out) {
  std::vector<Vec> row(basis.vectors);
  for (Index i = 0; i < count; ++i) {
    const double* point = points + i * basis.dim;
    factor < 0 ? basis.evaluate(point, row.data()) : basis.falloffs(point, factor, row.data());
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
    basis.evaluate(point, k.data());
    mean[i] = total(dot(k.data(), weights.data(), basis.vectors));
    if (!gradient) continue;
    std::fill_n(gradient + i * basis.dim, basis.dim, 0.0);
    for (int f = 0; f < basis.terms.factor_count(); ++f) {
      basis.falloffs(point, f, k.data());
      for (int j = 0; j < basis.dim; ++j) {
        Vec sum{};
        for (int v = 0; v < basis.vectors; ++v)
          sum += weights[v] * k[v] * (basis.column(j)[v] - point[j]);
        gradient[i * basis.dim + j] += 2 * total(sum) * basis.terms.factors[f].ratio[j];
      }
    }
  }
}

// out = |root k|^2 for P points and a lower-triangular root, each row of which serves them all.
// root is [centre][centre], points is [P][column], and k is scratch of [P][basis.vectors].
template <int P, class AnyBasis>
void explained(const AnyBasis& basis, const double* root, const double* points, Vec* k,
               double* out) {
  const Index stride = basis.vectors;
  for (int p = 0; p < P; ++p) basis.evaluate(points + p * basis.dim, k + p * stride);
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

template <class AnyBasis>
void explained(const AnyBasis& basis, const double* root, const double* points, Index count,
               double* out) {
  constexpr int kPoints = 4;
  std::vector<Vec> k(Index(kPoints) * basis.vectors);
  Index i = 0;
  for (; i + kPoints <= count; i += kPoints)
    explained<kPoints>(basis, root, points + i * basis.dim, k.data(), out + i);
  for (; i < count; ++i) explained<1>(basis, root, points + i * basis.dim, k.data(), out + i);
}

}  // namespace lagp
