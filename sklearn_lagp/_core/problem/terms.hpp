// The terms of a kernel beyond its main one: a sum of products of correlation functions.
#pragma once

#include <vector>

#include "problem/kernels.hpp"

namespace lagp {

// k(q), where q sums ratio * each column's part of the main term's q.
struct Factor {
  Kernel kernel;
  const double* ratio;  // [column]: the main theta over its own; 0 for a column that it ignores
  int term;
};

// share * the product of the factors from `first` up to `end`.
struct Term {
  double share;  // of the process variance
  int first, end;
};

// In these methods, `fill(f, q)` writes factor f's `count` squared distances to q.
struct Terms {
  std::vector<Term> terms;
  std::vector<Factor> factors;

  explicit operator bool() const { return !terms.empty(); }
  int factor_count() const { return int(factors.size()); }
  double share_of(int f) const { return terms[factors[f].term].share; }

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
