// The terms of a kernel beyond its main one: a sum of products of correlation functions.
#pragma once

#include <algorithm>
#include <vector>

#include "problem/kernels.hpp"

namespace lagp {

// With several outputs, a point's last column is the number of its output times this. So its
// nearest rows are those of its own output.
constexpr double kOutputSpacing = 0x1p20;

// k(q), where q sums ratio * each column's part of the main term's q.
struct Factor {
  Kernel kernel;
  const double* ratio;  // [column]: the main theta over its own; 0 for a column that it ignores
  int term;
  const double* table = nullptr;         // [output][output], if it is a covariance between outputs
  int original = 0;                      // the first factor of the kernel that equals this one
  int first_column = 0, end_column = 0;  // its ratios are 0 outside of these
};

// share * the product of the factors from `first` up to `end`.
struct Term {
  double share;  // of the process variance
  int first, end;
};

// In these methods, `fill(f, q)` writes factor f's `count` squared distances to q, or the entries
// of its table if it has one.
struct Terms {
  std::vector<Term> terms;
  std::vector<Factor> factors;
  int outputs = 1;
  std::vector<int> order;  // of the terms: those whose first factors are equal come together

  explicit operator bool() const { return !terms.empty(); }
  int factor_count() const { return int(factors.size()); }
  double share_of(int f) const { return terms[factors[f].term].share; }

  // That of a point whose last column is this.
  int output_of(double last) const {
    return last > 0 ? int(std::min(last / kOutputSpacing + 0.5, outputs - 1.0)) : 0;
  }

  double entry(int f, int a, int b) const { return factors[f].table[a * outputs + b]; }

  // Adds all the terms to sum, which is [count]. scratch is [2][count].
  template <class Fill>
  void add(Fill fill, Index count, Vec* scratch, Vec* sum) const {
    Vec *first = scratch, *last = scratch + count;
    int held = -1;  // the factor whose values `first` holds
    for (int t : order) {
      const Term term = terms[t];
      if (held != factors[term.first].original)
        evaluate(held = factors[term.first].original, fill, count, first);
      for (int f = term.first + 1; f < term.end - 1; ++f, held = -1)
        multiply(f, fill, count, last, first);
      if (term.end - term.first == 1) {
        for (Index i = 0; i < count; ++i) sum[i] += term.share * first[i];
      } else {
        evaluate(term.end - 1, fill, count, last);
        for (Index i = 0; i < count; ++i) sum[i] += term.share * (first[i] * last[i]);
      }
    }
  }

  // out = -d(factor f's term, without its share) / dq_f. scratch and out are [count].
  template <class Fill>
  void falloffs(int f, Fill fill, Index count, Vec* scratch, Vec* out) const {
    fill(f, out);
    falloff(factors[f].kernel, out, count, out);
    const Term& term = terms[factors[f].term];
    for (int other = term.first; other < term.end; ++other)
      if (other != f) multiply(other, fill, count, scratch, out);
  }

#ifndef LAGP_GPU
  // Finds the work that can be spared, once the terms are listed. Those of categories, for one, all
  // share a smooth factor, and their other factors have one column each.
  void prepare(int dim) {
    for (Factor& factor : factors) {
      for (int k = dim - 1; k >= 0; --k)
        if (factor.ratio[k] > 0)
          factor.first_column = k, factor.end_column = std::max(factor.end_column, k + 1);
      const auto equal = [&](const Factor& other) {
        return other.kernel == factor.kernel && other.table == factor.table &&
               std::equal(other.ratio, other.ratio + dim, factor.ratio);
      };
      factor.original = int(std::find_if(factors.begin(), factors.end(), equal) - factors.begin());
    }
    for (int f = 0; f < factor_count(); ++f)
      for (int t = 0; t < int(terms.size()); ++t)
        if (factors[terms[t].first].original == f) order.push_back(t);
  }

  // As `entry`, where each lane holds the numbers of two outputs.
  Vec entries(int f, Mask a, Mask b) const {
    return per_lane([&](int lane) { return entry(f, int(a[lane]), int(b[lane])); });
  }

  // The same, between one output and the points whose last columns these are.
  Vec entries(int f, int a, Vec last) const {
    Vec found = splat(entry(f, a, 0));
    for (int b = 1; b < outputs; ++b)
      found = last > (b - 0.5) * kOutputSpacing ? splat(entry(f, a, b)) : found;
    return found;
  }

  // A term at distance 0.
  double sill(const Term& term, int output) const {
    double found = term.share;
    for (int f = term.first; f < term.end; ++f)
      if (factors[f].table) found *= entry(f, output, output);
    return found;
  }

  // [output]: all the terms at distance 0, plus `main`.
  std::vector<double> sills(double main) const {
    std::vector<double> found(outputs);
    for (int output = 0; output < outputs; ++output) {
      for (const Term& term : terms) found[output] += sill(term, output);
      found[output] += main;
    }
    return found;
  }
#endif

 private:
  template <class Fill>
  void evaluate(int f, Fill fill, Index count, Vec* out) const {
    fill(f, out);
    correlate(factors[f].kernel, out, splat(1), count, out);
  }

  template <class Fill>
  void multiply(int f, Fill fill, Index count, Vec* scratch, Vec* out) const {
    evaluate(f, fill, count, scratch);
    for (Index i = 0; i < count; ++i) out[i] *= scratch[i];
  }
};

}  // namespace lagp
