// A GP that observes derivatives as well as values. A row has several kinds of observation: its
// value, which is kind 0, and then its slope along each of as many directions as it has columns.
#pragma once

#include <map>

#include "gp/basis.hpp"

namespace lagp {

// One correlation function, and those directions. It measures distance in x * scale.
struct DerivativeKernel {
  // ratio is [column], and directions is [kind - 1][column].
  DerivativeKernel(Kernel name, const double* ratio, const double* directions, int columns)
      : kernel(name), dim(columns), kinds(columns + 1), scale(dim), steps(Index(kinds) * dim),
        gram(Index(kinds) * kinds) {
    for (int k = 0; k < dim; ++k) scale[k] = std::sqrt(ratio[k]);
    for (Index i = 0; i < Index(dim) * dim; ++i) steps[dim + i] = directions[i] * scale[i % dim];
    for (int a = 0; a < kinds; ++a)
      for (int b = 0; b < kinds; ++b)
        for (int k = 0; k < dim; ++k) gram[Index(a) * kinds + b] += step(a, k) * step(b, k);
  }

  double step(int kind, int k) const { return steps[Index(kind) * dim + k]; }

  // With column k's scale multiplied.
  DerivativeKernel stretched(int k, double factor) const {
    DerivativeKernel out = *this;
    out.scale[k] *= factor;
    for (int a = 0; a < kinds; ++a) {
      out.steps[Index(a) * dim + k] *= factor;
      for (int b = 0; b < kinds; ++b)
        out.gram[Index(a) * kinds + b] += (factor * factor - 1) * step(a, k) * step(b, k);
    }
    return out;
  }

  // Of an observation of that kind, without noise.
  double variance(int kind) const {
    Vec falloff{};
    with_main_kernel(kernel, [&](auto k) { falloff = k.falloff(Vec{}); });
    return kind ? 2 * falloff[0] * gram[Index(kind) * (kinds + 1)] : 1;
  }

  const Kernel kernel;
  const int dim, kinds;
  std::vector<double> scale;  // [column]
  std::vector<double> steps;  // [kind][column]: the directions, scaled; zero for a value
  std::vector<double> gram;   // [kind][kind]: their inner products
};

inline double entry(const std::vector<Vec>& values, Index i) {
  return values[i / kLanes][i % kLanes];
}

inline double inner(const double* a, const double* b, Index count) {
  Vec sums{};
  Index i = 0;
  for (; i + kLanes <= count; i += kLanes) sums += load(a + i) * load(b + i);
  double sum = total(sums);
  for (; i < count; ++i) sum += a[i] * b[i];
  return sum;
}

// Every kind of observation at some rows. Lanes run over the rows.
class Observations {
 public:
  Observations(const DerivativeKernel& kernel, Index rows)
      : vectors(int((rows + kLanes - 1) / kLanes)), size(Index(kernel.kinds) * vectors),
        of_(kernel), points_(Index(of_.dim) * vectors), along_(size), parts_(3 * Index(vectors)),
        origin_(of_.dim), point_(of_.dim), own_(of_.kinds) {}

  const int vectors;
  const Index size;  // in vectors, of an array [kind][row]

  Index place(Index row, int kind) const { return Index(kind) * vectors * kLanes + row; }

  // `row(i)` gives a row's columns. They count from the first row's, so that differences between
  // projections keep their digits.
  template <class Row>
  void load(Row row, Index count) {
    std::copy_n(row(0), of_.dim, origin_.begin());
    for (Index i = 0; i < count; ++i)
      for (int k = 0; k < of_.dim; ++k)
        points_[Index(k) * vectors + i / kLanes][i % kLanes] = scaled(row(i), k);
    for (int kind = 1; kind < of_.kinds; ++kind)
      for (int v = 0; v < vectors; ++v) {
        Vec sum{};
        for (int k = 0; k < of_.dim; ++k) sum += of_.step(kind, k) * column(k)[v];
        along_[Index(kind) * vectors + v] = sum;
      }
  }

  // Sets the point of the two methods below.
  void move_to(const double* x) {
    for (int k = 0; k < of_.dim; ++k) point_[k] = scaled(x, k);
    for (int kind = 1; kind < of_.kinds; ++kind) {
      double sum = 0;
      for (int k = 0; k < of_.dim; ++k) sum += of_.step(kind, k) * point_[k];
      own_[kind] = sum;
    }
    with_main_kernel(of_.kernel, [&](auto kernel) {
      for (int v = 0; v < vectors; ++v) {
        Vec q{};
        for (int k = 0; k < of_.dim; ++k) q += offset(k, v) * offset(k, v);
        q = min(q, splat(1e100));
        parts_[3 * v] = kernel.value(q);
        parts_[3 * v + 1] = 2 * kernel.falloff(q);
        parts_[3 * v + 2] = q > 1e-100 ? 4 * kernel.curvature(q) / (q * q) : Vec{};
      }
    });
  }

  // Between one kind of observation at the point, and all those here. out is [kind][row].
  void covariances(int own, Vec* out) const {
    if (own)
      return of_slope([&](int v) { return gap(own, v); },
                      [&](int kind) { return of_.gram[Index(own) * of_.kinds + kind]; }, out);
    for (int v = 0; v < vectors; ++v) out[v] = parts_[3 * v];
    for (int kind = 1; kind < of_.kinds; ++kind)
      for (int v = 0; v < vectors; ++v)
        out[Index(kind) * vectors + v] = parts_[3 * v + 1] * gap(kind, v);
  }

  // The same for the derivative in column k.
  void partials(int k, Vec* out) const {
    of_slope([&](int v) { return of_.scale[k] * offset(k, v); },
             [&](int kind) { return of_.scale[k] * of_.step(kind, k); }, out);
  }

 private:
  double scaled(const double* x, int k) const { return (x[k] - origin_[k]) * of_.scale[k]; }
  const Vec* column(int k) const { return &points_[Index(k) * vectors]; }
  Vec offset(int k, int v) const { return point_[k] - column(k)[v]; }
  Vec gap(int kind, int v) const { return own_[kind] - along_[Index(kind) * vectors + v]; }

  // The slope's direction has these inner products with the offsets and with the other directions.
  template <class Apart, class Gram>
  void of_slope(Apart apart, Gram gram, Vec* out) const {
    for (int v = 0; v < vectors; ++v) {
      const Vec falloff = parts_[3 * v + 1], bend = parts_[3 * v + 2] * apart(v);
      out[v] = -falloff * apart(v);
      for (int kind = 1; kind < of_.kinds; ++kind)
        out[Index(kind) * vectors + v] = falloff * gram(kind) - bend * gap(kind, v);
    }
  }

  const DerivativeKernel& of_;
  std::vector<Vec> points_, along_;           // [column][row], and their projections, [kind][row]
  std::vector<Vec> parts_;                    // [row][3]: k, -2 dk/dq and 4 d2k/dq2, from the point
  std::vector<double> origin_, point_, own_;  // the last holds the point's projections
};

// Points, each with a last column for its kind of observation. Without one, they are all values.
struct Points {
  const double* values;  // [point][width]
  Index count;
  int dim, width;

  const double* operator[](Index i) const { return values + i * width; }
  int kind(Index i) const {
    const double last = width > dim ? (*this)[i][dim] / kOutputSpacing + 0.5 : 0;
    return last > 0 ? int(std::min(last, double(dim))) : 0;
  }
};

// A list of observations, in place of a `Basis`. Those at one row share its correlation function.
class ObservedBasis {
 public:
  ObservedBasis(const DerivativeKernel& kernel, Points centres)
      : count(centres.count), dim(kernel.dim), vectors(int((count + kLanes - 1) / kLanes)),
        places_(count), rows_(distinct_rows(centres)), all_(kernel, Index(rows_.size())),
        scratch_(all_.size) {
    all_.load([&](Index i) { return rows_[i]; }, Index(rows_.size()));
    for (Index c = 0; c < count; ++c) places_[c] = all_.place(places_[c], centres.kind(c));
  }

  const Index count;
  const int dim, vectors;

  // The covariances with the value at a point.
  void evaluate(const double* point, Vec* out) const {
    all_.move_to(point);
    out[vectors - 1] = Vec{};
    gather(0, reinterpret_cast<double*>(out));
  }

  // out is [point][centre].
  void covariances(Points points, double* out) const {
    for (Index i = 0; i < points.count; ++i) {
      if (!i || !std::equal(points[i], points[i] + dim, points[i - 1])) all_.move_to(points[i]);
      gather(points.kind(i), out + i * count);
    }
  }

  // As `expand` in basis.hpp.
  void expand(const double* beta, Points points, double* mean, double* gradient) const {
    std::vector<Vec> weights(all_.size);
    for (Index c = 0; c < count; ++c) weights[places_[c] / kLanes][places_[c] % kLanes] += beta[c];
    const auto sum = [&] { return total(dot(scratch_.data(), weights.data(), int(all_.size))); };
    for (Index i = 0; i < points.count; ++i) {
      all_.move_to(points[i]);
      all_.covariances(0, scratch_.data());
      mean[i] = sum();
      for (int k = 0; gradient && k < dim; ++k)
        all_.partials(k, scratch_.data()), gradient[i * dim + k] = sum();
    }
  }

 private:
  // Also notes each centre's among them in `places_`.
  std::vector<const double*> distinct_rows(Points centres) {
    const auto before = [&](const double* a, const double* b) {
      return std::lexicographical_compare(a, a + dim, b, b + dim);
    };
    std::map<const double*, Index, decltype(before)> seen(before);
    std::vector<const double*> rows;
    for (Index c = 0; c < count; ++c) {
      const auto [found, fresh] = seen.try_emplace(centres[c], Index(rows.size()));
      if (fresh) rows.push_back(centres[c]);
      places_[c] = found->second;
    }
    return rows;
  }

  void gather(int own, double* out) const {
    all_.covariances(own, scratch_.data());
    const double* values = reinterpret_cast<const double*>(scratch_.data());
    for (Index c = 0; c < count; ++c) out[c] = values[places_[c]];
  }

  std::vector<Index> places_;  // of each centre in `all_`
  std::vector<const double*> rows_;
  mutable Observations all_;
  mutable std::vector<Vec> scratch_;
};

// tr(P dK) and dK alpha, in the logs of each column's ratio, the variance, and each kind's noise.
// precision is [point][point], of which the upper triangle is read; products is [point][value].
inline void likelihood_terms(const DerivativeKernel& kernel, Points points, const double* noise,
                             const double* precision, const double* alpha, double* traces,
                             double* products) {
  constexpr double kStep = 1e-3;  // of a difference; under a shorter one, rounding swamps a trace
  const Index n = points.count, values = 2 * kernel.kinds;
  std::fill_n(traces, values, 0.0), std::fill_n(products, n * values, 0.0);
  std::vector<double> plain(n * n), change(n * n);
  const auto add = [&](int value, const std::vector<double>& dK) {
    for (Index i = 0; i < n; ++i) {
      const double *row = &dK[i * n], *own = precision + i * n;
      products[i * values + value] = inner(row, alpha, n);
      traces[value] += 2 * inner(row + i, own + i, n - i) - row[i] * own[i];
    }
  };
  ObservedBasis(kernel, points).covariances(points, plain.data());
  add(kernel.dim, plain);
  for (int k = 0; k < kernel.dim; ++k) {
    const DerivativeKernel moved = kernel.stretched(k, std::exp(kStep / 2));
    ObservedBasis(moved, points).covariances(points, change.data());
    for (Index i = 0; i < n * n; ++i) change[i] = (change[i] - plain[i]) * (1 / kStep);
    add(k, change);
  }
  for (Index i = 0; i < n; ++i) {
    const int value = kernel.kinds + points.kind(i);
    traces[value] += noise[i] * precision[i * n + i];
    products[i * values + value] = noise[i] * alpha[i];
  }
}

}  // namespace lagp
