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
  const double* table = nullptr;  // [output][output], if it is a covariance between outputs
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

  explicit operator bool() const { return !terms.empty(); }
  int factor_count() const { return int(factors.size()); }
  double share_of(int f) const { return terms[factors[f].term].share; }

  // That of a point whose last column is this.
  int output_of(double last) const {
    return last > 0 ? int(std::min(last / kOutputSpacing + 0.5, outputs - 1.0)) : 0;
  }

  double entry(int f, int a, int b) const { return factors[f].table[a * outputs + b]; }

  // The same, where each lane holds the numbers of two outputs.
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

  // out = a term without its share. scratch and out are [count].
  template <class Fill>
  void product(const Term& term, Fill fill, Index count, Vec* scratch, Vec* out) const {
    fill(term.first, out);
    correlate(factors[term.first].kernel, out, splat(1), count, out);
    for (int f = term.first + 1; f < term.end; ++f) multiply(f, fill, count, scratch, out);
  }

  // Adds all the terms to sum, which is [count]. scratch is [2][count].
  template <class Fill>
  void add(Fill fill, Index count, Vec* scratch, Vec* sum) const {
    for (const Term& term : terms) {
      product(term, fill, count, scratch + count, scratch);
      for (Index i = 0; i < count; ++i) sum[i] += term.share * scratch[i];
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

 private:
  template <class Fill>
  void multiply(int f, Fill fill, Index count, Vec* scratch, Vec* out) const {
    fill(f, scratch);
    correlate(factors[f].kernel, scratch, splat(1), count, scratch);
    for (Index i = 0; i < count; ++i) out[i] *= scratch[i];
  }
};

}  // namespace lagp
