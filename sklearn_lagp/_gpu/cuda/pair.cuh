// The kernel between two points, as one thread evaluates it, and a site's own coordinates.
#pragma once

#include "problem/problem.hpp"
#include "team.cuh"

namespace lagp {

inline double square(double x) { return x * x; }

// Distances that are compared with each other must all round alike, whatever the compiler fuses.
inline void add_square(double& sum, double x) { sum = fma(x, x, sum); }

inline double correlation(Kernel main, double q) {
  with_main_kernel(main, [&](auto k) { q = k.value(q); });
  return q;
}

// The kernel's factors are numbered as in Terms, and the main term is -1.
template <class Step>
struct Pair {
  const Terms& terms;
  int dim, a, b;  // the last two are the points' outputs
  Step step;      // gives their difference in a column, in lengthscales
  double scale;   // multiplies the squared distances of the further terms

  double squared_distance() const {
    double sum = 0;
#pragma unroll 4
    for (int k = 0; k < dim; ++k) sum += square(step(k));
    return sum;
  }

  // As the `fill` of Terms.
  void operator()(int f, double* q) const {
    const Factor& factor = terms.factors[f];
    double sum = 0;
#pragma unroll 2
    for (int k = factor.first_column; k < factor.end_column; ++k) {
      const double each = step(k);
      sum += (each * factor.ratio[k]) * each;
    }
    *q = factor.table ? terms.entry(f, a, b) : sum * scale;
  }

  double further() const {
    double scratch[2], sum = 0;
    terms.add(*this, 1, scratch, &sum);
    return sum;
  }

  double value(Kernel main) const {
    const double own = correlation(main, squared_distance());
    return terms ? own + further() : own;
  }

  // -dk/dq, for one factor's q.
  double falloff(Kernel main, int f) const {
    double scratch, out;
    if (f >= 0) return terms.falloffs(f, *this, 1, &scratch, &out), out * terms.share_of(f);
    scratch = squared_distance();
    return lagp::falloff(main, &scratch, 1, &out), out;
  }
};

template <class Step>
Pair<Step> pair_of(const Terms& terms, int dim, int a, int b, Step step, double scale = 1) {
  return {terms, dim, a, b, step, scale};
}

// The weight of column k in factor f's q.
inline double ratio_of(const Terms& terms, int f, int k) {
  return f < 0 ? 1 : terms.factors[f].ratio[k];
}

// Measures rows from the team's site, in its lengthscales.
class Frame {
 public:
  Frame(Team& team, const Data& training, const Sites& batch)
      : data(training), sites(batch), dim(batch.dim), site(team.site), stretch_(team.take(dim)) {}

  const Data& data;
  const Sites& sites;
  const int& dim;
  const Index& site;

  // For each new site, in one of the copies.
  void begin() const {
    for (int k = thread(); k < dim; k += threads()) stretch_[k] = 1 / sqrt(sites.theta_of(site, k));
    __syncthreads();
  }

  const double* origin() const { return sites.X + site * dim; }
  int output() const { return data.output_at(origin()); }
  double coordinate(Index row, int k) const {
    return (data.X[row * dim + k] - origin()[k]) * stretch_[k];
  }
  // With its noise.
  double variance(Index row) const {
    return data.sill_of(row) + data.search_noise(row, sites.nugget[site]);
  }

 private:
  double* const stretch_;
};

// The lower part of a matrix, column by column, so that threads on consecutive rows read
// consecutive values.
struct Lower {
  int rows, columns;

  int size() const { return at(columns, columns); }
  int at(int i, int j) const { return j * rows - j * (j + 1) / 2 + i; }

  // Shares the entries among the threads: calls body(at(i, j), i, j) for every i >= j.
  template <class Body>
  void for_each(Body body) const {
    for (int e = thread(), i = e, j = 0; e < size(); e += threads(), i += threads()) {
      while (i >= rows) i -= rows - ++j;
      body(e, i, j);
    }
  }
};

}  // namespace lagp
