// The factors of Vecchia's likelihood: each row's error and variance given a design of other rows.
//
// Over the design and the row, let a = (-weights, 1) and alpha = (K^-1 (y - level), 0). Then
//   d error = -alpha' dK a,    d variance = a' dK a.
// The derivatives are in the log of each factor's ratio in each column that it uses, then of each
// term's share, and last of each output's learned noise. For a factor with a table, they are in the
// entries of its lower triangle, row by row.
#pragma once

#include "problem/problem.hpp"
#include "simd/triangle.hpp"

namespace lagp {

// The covariance of y is the terms plus the two kinds of noise.
struct Sample {
  int dim;
  const double* X;        // [row][column]
  const double* y;        // [row]
  const double* learned;  // [row]: the noise variance that has a derivative
  const double* known;    // [row]: the rest of it
  Terms terms;
  bool constant_mean;  // each design estimates a level; otherwise the mean is zero
};

// kLanes rows at a time. Point n is the row itself, and pairs of points run (1, 0), (2, 0), ...
class Conditionals {
 public:
  Conditionals(const Sample& sample, int size)
      : sample_(sample), n_(size), pairs_(size * (size + 1) / 2), x_(Index(size + 1) * sample.dim),
        y_(size + 1), learned_(size + 1), known_(size + 1), ones_(size), a_(size + 1),
        alpha_(size + 1), row_(size), by_error_(size), by_variance_(size), factor_(size),
        sills_(sample.terms.sills(0)), sill_(size + 1), output_(size + 1) {
    const int outputs = sample.terms.outputs;
    derivatives = int(sample.terms.terms.size()) + outputs;
    for (const Factor& factor : sample.terms.factors) {
      Table& table = tables_.emplace_back();
      for (int k = 0; k < sample.dim; ++k)
        if (factor.ratio[k] > 0) table.columns.push_back(k);
      table.z.resize((size + 4) * table.columns.size());
      table.values.resize(pairs_ + 3), table.falloffs.resize(pairs_);
      derivatives += factor.table ? outputs * (outputs + 1) / 2 : int(table.columns.size());
    }
    sums_.resize(2 * derivatives);
  }

  int derivatives;

  // designs is [site][n], where -1 after the first place stands for no row. moments is
  // [site][error, variance], weights is [site][n], and slopes is null or [site][2][derivative].
  void run(const Index* rows, const Index* designs, Group group, double* moments, double* weights,
           double* slopes) {
    load(rows, designs, group);
    for (int f = 0; f < sample_.terms.factor_count(); ++f) fill(f, slopes != nullptr);
    solve();
    group.scatter(error_, moments, 2), group.scatter(variance_, moments + 1, 2);
    for (int i = 0; i < n_; ++i) group.scatter(-a_[i], weights + i, n_);
    if (slopes) differentiate(group, slopes);
  }

 private:
  static constexpr double kAbsent = 1e100;  // the noise of a point that stands for no row

  // What is kept of one factor.
  struct Table {
    std::vector<int> columns;           // those that it uses
    std::vector<Vec> z;                 // [point][its column], in its lengthscales
    std::vector<Vec> values, falloffs;  // [pair]
  };

  // Equal factors share the first one's.
  const Table& table_of(int f) const { return tables_[sample_.terms.factors[f].original]; }

  void load(const Index* rows, const Index* designs, Group group) {
    const int dim = sample_.dim;
    for (int lane = 0; lane < kLanes; ++lane) {
      const Index own = rows[group.site(lane)], *design = designs + group.site(lane) * n_;
      // Taking out a nearby y first keeps small differences from drowning in a large level.
      const double offset = sample_.constant_mean && design[0] >= 0 ? sample_.y[design[0]] : 0;
      for (int i = 0; i <= n_; ++i) {
        const bool absent = i < n_ && design[i] < 0;
        const Index row = i == n_ || absent ? own : design[i];
        for (int k = 0; k < dim; ++k)
          x_[i * dim + k][lane] = sample_.X[row * dim + k] - sample_.X[own * dim + k];
        y_[i][lane] = absent ? 0 : sample_.y[row] - offset;
        learned_[i][lane] = sample_.learned[row];
        known_[i][lane] = absent ? kAbsent : sample_.known[row];
        output_[i][lane] = sample_.terms.output_of(sample_.X[row * dim + dim - 1]);
        sill_[i][lane] = sills_[output_[i][lane]];
      }
    }
  }

  void fill(int f, bool with_falloffs) {
    const Factor& factor = sample_.terms.factors[f];
    Table& table = tables_[f];
    const int used = int(table.columns.size());
    if (factor.original != f) return;
    Vec *z = table.z.data(), *q = table.values.data(), *fall = table.falloffs.data();
    if (factor.table) {
      for (int i = 1; i <= n_; ++i)
        for (int j = 0; j < i; ++j)
          *q++ = sample_.terms.entries(f, output_[i], output_[j]), *fall++ = splat(1);
      return;
    }
    for (int c = 0; c < used; ++c) {
      const double stretch = std::sqrt(factor.ratio[table.columns[c]]);
      for (int i = 0; i <= n_; ++i)
        z[i * used + c] = x_[i * sample_.dim + table.columns[c]] * stretch;
    }
    for (int i = 1, p = 0; i <= n_; p += i++)
      for (int j = 0; j < i; j += 4) {  // what runs past a row's end, the next row writes over
        Vec sum[4] = {};
        for (int c = 0; c < used; ++c)
          for (int b = 0; b < 4; ++b) {
            const Vec step = z[i * used + c] - z[(j + b) * used + c];
            sum[b] += step * step;
          }
        for (int b = 0; b < 4; ++b) q[p + j + b] = sum[b];
      }
    if (!with_falloffs) return correlate(factor.kernel, q, splat(1), pairs_, q);
    with_kernel(factor.kernel, [q, fall, count = pairs_](auto k) {
      for (int p = 0; p < count; ++p) {
        const Vec value = k.value(q[p]), slope = k.falloff(q[p]);
        q[p] = value, fall[p] = slope;
      }
    });
  }

  // A term between point i and each before it, with the falloff in place of factor `swapped`.
  const Vec* product(const Term& term, int i, int swapped = -1) {
    const auto of = [&](int f) {
      const Table& table = table_of(f);
      return &(f == swapped ? table.falloffs : table.values)[i * (i - 1) / 2];
    };
    const Vec* found = of(term.first);
    for (int f = term.first + 1; f < term.end; ++f, found = row_.data())
      for (int j = 0; j < i; ++j) row_[j] = found[j] * of(f)[j];
    return found;
  }

  // The sum of the terms between point i and each before it, into every `stride`-th place.
  void covariances(int i, Vec* out, int stride) {
    for (int j = 0; j < i; ++j) out[j * stride] = Vec{};
    for (const Term& term : sample_.terms.terms) {
      const Vec* values = product(term, i);
      for (int j = 0; j < i; ++j) out[j * stride] += term.share * values[j];
    }
  }

  // Adds jitter in just the lanes that need it.
  void factorise() {
    const double least = kSmallestNoise * *std::min_element(sills_.begin(), sills_.end());
    Vec jitter{};
    for (int attempt = 0; attempt < 8; ++attempt) {
      for (int i = 0; i < factor_.rows(); ++i) {
        if (i < n_) covariances(i, &factor_(i, 0), 4);
        factor_(i, i) = i < n_ ? sill_[i] + (learned_[i] + known_[i] + jitter) : sill_[0];
      }
      const Mask failed = factor_.cholesky(least / 10);
      if (!any(failed)) break;
      jitter = failed ? max(100 * jitter, splat(10 * least)) : jitter;
    }
  }

  void solve() {
    factorise();
    Vec *a = a_.data(), *alpha = alpha_.data(), *ones = ones_.data();
    covariances(n_, a, 1), factor_.forward(a, n_);
    std::copy_n(y_.data(), n_, alpha), factor_.forward(alpha, n_);
    Vec unexplained = max(Vec{}, sill_[n_] - dot(a, a, n_));
    if (sample_.constant_mean) {
      std::fill_n(ones, n_, splat(1)), factor_.forward(ones, n_);
      const Vec norm = dot(ones, ones, n_), missing = 1 - dot(a, ones, n_);
      const Vec level = dot(ones, alpha, n_) / norm, share = missing / norm;
      unexplained += missing * share;
      for (int i = 0; i < n_; ++i) a[i] += share * ones[i];
      error_ = y_[n_] - dot(a, alpha, n_);
      for (int i = 0; i < n_; ++i) alpha[i] -= level * ones[i];
    } else {
      error_ = y_[n_] - dot(a, alpha, n_);
    }
    variance_ = max(1e-16 * sill_[n_], unexplained + learned_[n_] + known_[n_]);
    factor_.backward(a, n_), factor_.backward(alpha, n_);
    for (int i = 0; i < n_; ++i) a[i] = -a[i];
    a[n_] = splat(1), alpha[n_] = Vec{};
  }

  // Adds to sums_ the pairs of point i with those before it.
  void contract(int i) {
    for (int j = 0; j < i; ++j) {
      by_error_[j] = -(alpha_[i] * a_[j] + alpha_[j] * a_[i]);
      by_variance_[j] = 2 * a_[i] * a_[j];
    }
    const Vec own_error = -alpha_[i] * a_[i], own_variance = a_[i] * a_[i];
    const int outputs = sample_.terms.outputs;
    Vec* sum = sums_.data();
    for (int f = 0; f < sample_.terms.factor_count(); ++f) {
      const Term& term = sample_.terms.terms[sample_.terms.factors[f].term];
      const int used = int(tables_[f].columns.size());
      if (sample_.terms.factors[f].kernel == Kernel::same) {  // a jump has no slope
        sum += 2 * used;
        continue;
      }
      const Vec *fall = product(term, i, f), *z = table_of(f).z.data();
      if (sample_.terms.factors[f].table) {
        for (int j = 0; j < i; ++j)
          add_to_entry(sum, i, j, term.share * fall[j], by_error_[j], by_variance_[j]);
        add_to_entry(sum, i, i, splat(term.share), own_error, own_variance);
        sum += outputs * (outputs + 1);
        continue;
      }
      int c = 0;
      for (; c + 4 <= used; c += 4) add_columns<4>(sum + 2 * c, i, z + c, used, fall, term.share);
      for (; c + 2 <= used; c += 2) add_columns<2>(sum + 2 * c, i, z + c, used, fall, term.share);
      if (c < used) add_columns<1>(sum + 2 * c, i, z + c, used, fall, term.share);
      sum += 2 * used;
    }
    for (const Term& term : sample_.terms.terms) {
      Vec own = splat(1);  // the term at distance 0, without its share
      for (int f = term.first; f < term.end; ++f)
        if (sample_.terms.factors[f].table) own *= sample_.terms.entries(f, output_[i], output_[i]);
      const Vec* values = product(term, i);
      *sum++ += term.share * (dot(values, by_error_.data(), i) + own * own_error);
      *sum++ += term.share * (dot(values, by_variance_.data(), i) + own * own_variance);
    }
    for (int output = 0; output < outputs; ++output, sum += 2) {
      const Vec learned = output_[i] == output ? learned_[i] : Vec{};
      sum[0] += learned * own_error, sum[1] += learned * own_variance;
    }
  }

  // Several columns at once keep more sums in flight. z is [point][stride].
  template <int Columns>
  void add_columns(Vec* sums, int i, const Vec* z, int stride, const Vec* fall, double share) {
    Vec error[Columns] = {}, variance[Columns] = {};
    for (int j = 0; j < i; ++j) {
      const Vec of_error = fall[j] * by_error_[j], of_variance = fall[j] * by_variance_[j];
      for (int c = 0; c < Columns; ++c) {
        const Vec step = z[i * stride + c] - z[j * stride + c], square = step * step;
        error[c] += square * of_error, variance[c] += square * of_variance;
      }
    }
    for (int c = 0; c < Columns; ++c)
      sums[2 * c] -= share * error[c], sums[2 * c + 1] -= share * variance[c];
  }

  // sums is [entry of a lower triangle][error, variance]. The entry is that of points i and j.
  void add_to_entry(Vec* sums, int i, int j, Vec factor, Vec error, Vec variance) const {
    error *= factor, variance *= factor;
    for (int lane = 0; lane < kLanes; ++lane) {
      const Index a = output_[i][lane], b = output_[j][lane], high = std::max(a, b);
      Vec* to = sums + high * (high + 1) + 2 * std::min(a, b);
      to[0][lane] += error[lane], to[1][lane] += variance[lane];
    }
  }

  void differentiate(Group group, double* out) {
    std::fill(sums_.begin(), sums_.end(), Vec{});
    for (int i = 0; i <= n_; ++i) contract(i);
    for (int e = 0; e < 2 * derivatives; ++e)
      group.scatter(sums_[e], out + e % 2 * derivatives + e / 2, 2 * derivatives);
  }

  const Sample& sample_;
  const int n_, pairs_;
  std::vector<Vec> x_;                             // [point][column], from the row itself
  std::vector<Vec> y_, learned_, known_;           // [point]
  std::vector<Vec> ones_, a_, alpha_;              // [point]
  std::vector<Vec> row_, by_error_, by_variance_;  // [point]: scratch
  std::vector<Vec> sums_;                          // [derivative][error, variance]
  std::vector<Table> tables_;                      // [factor]
  Triangle factor_;
  const std::vector<double> sills_;  // [output]
  std::vector<Vec> sill_;            // [point]
  std::vector<Mask> output_;         // [point]
  Vec error_{}, variance_{};
};

}  // namespace lagp
