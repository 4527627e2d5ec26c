// The GP on each site's design, kLanes sites at a time: its factor, likelihood and derivatives.
#pragma once

#include "gp/solution.hpp"
#include "simd/triangle.hpp"

namespace lagp {

class LocalGP : public Solution {
 public:
  LocalGP(const Data& data, int size)
      : Solution(data, size), dim(data.tree.dim), x(Index(n + 1) * dim), weight(n, splat(1)),
        known(n), residual(n), ones(n), distance(n + 2), factor(n + 2),
        further_(data.further.factor_count(), distance), raw_(x.size()), y_(n), row_(n + 1),
        sill_(n + 1, splat(data.sills[0])), output_(n + 1),
        scratch_(data.further ? 8 * (n + 4) : 0) {}

  const int dim;
  std::vector<Vec> x;  // [row][column], from the site, in lengthscales; row n is the site itself
  std::vector<Vec> weight, known;   // [row]: as Data's weight_of and known_of
  std::vector<Vec> residual, ones;  // [row]: L^-1 (y - level) and L^-1 1
  Triangle distance;                // squared, between the rows of x
  Triangle factor;                  // L, where L L' = K

  // designs is [site][n], and holds row numbers.
  void load(const Sites& sites, const Index* designs, Group group) {
    for (int lane = 0; lane < kLanes; ++lane) {
      const Index* design = designs + group.site(lane) * n;
      const double* site = sites.X + group.site(lane) * dim;
      for (int i = 0; i < n; ++i)
        data_.prefetch(design[i]), __builtin_prefetch(data_.y + design[i]);
      // Taking out a nearby y first keeps small differences from drowning in a large level.
      offset_[lane] = data_.constant_mean ? data_.y[design[0]] : 0;
      for (int i = 0; i < n; ++i) {
        const Index row = design[i];
        for (int k = 0; k < dim; ++k) raw_[i * dim + k][lane] = data_.X[row * dim + k] - site[k];
        y_[i][lane] = data_.y[row] - offset_[lane];
      }
      for (int i = 0; !data_.rows_are_alike() && i < n; ++i) {
        const Index row = design[i];
        weight[i][lane] = data_.weight_of(row), known[i][lane] = data_.known_of(row);
        output_[i][lane] = data_.output_of(row), sill_[i][lane] = data_.sill_of(row);
      }
      output_[n][lane] = data_.output_at(site), sill_[n][lane] = data_.sills[output_[n][lane]];
    }
    for (int f = 0; f < data_.further.factor_count(); ++f)
      for (int i = 1; has_table(f) && i <= n; ++i)
        for (int j = 0; j < i; ++j)
          further_[f](i, j) = data_.further.entries(f, output_[i], output_[j]);
  }

  // Fills x and the distances. `theta_of(k)` gives column k's theta in each lane.
  template <class ThetaOf>
  void measure(ThetaOf theta_of) {
    for (int k = 0; k < dim; ++k) {
      const Vec stretch = 1 / sqrt(theta_of(k));
      for (int i = 0; i < n; ++i) x[i * dim + k] = raw_[i * dim + k] * stretch;
    }
    if (data_.kernel != Kernel::absent) fill_distances<false>(distance, nullptr);
    for (int f = 0; f < data_.further.factor_count(); ++f)
      if (const Factor& own = data_.further.factors[f]; !own.table && own.original == f)
        fill_distances<true>(further_[f], &own);
  }

  void measure(const Sites& sites, Group group) {
    measure(
        [&](int k) { return per_lane([&](int l) { return sites.theta_of(group.site(l), k); }); });
  }

  // Factors K with the distances times `scale`, adding jitter in just the lanes that need it.
  void fit(Vec scale, Vec nugget) {
    factor_with_jitter([&](double smallest) {
      fill(scale, nugget);
      return factor.cholesky(smallest);
    });
    for (int i = 0; i < n; ++i) residual[i] = factor(n, i), ones[i] = factor(n + 1, i);
    centre(offset_, residual.data(), ones.data(), [&](Vec shift) {
      for (int i = 0; i < n; ++i) residual[i] -= shift * ones[i];
    });
  }

  Vec log_likelihood() const {
    return Solution::log_likelihood([&](int i) { return factor(i, i); });
  }

  // alpha = K^-1 (y - level).
  void coefficients(Vec* alpha) const {
    std::copy(residual.begin(), residual.end(), alpha);
    factor.backward(alpha, n);
  }

  // After fit() at scale 1. Leaves L' times the kriging weights in w.
  Prediction predict(Vec* w) {
    for (int i = 0; i < n; ++i) w[i] = distance(n, i);
    correlate(data_.kernel, w, splat(1), n, w);
    data_.further.add(RowDistances{this, n}, n, scratch_.data(), w);
    factor.forward(w, n);
    const Prediction out = Solution::predict(sill_[n], w, residual.data(), ones.data());
    for (int i = 0; data_.constant_mean && i < n; ++i) w[i] += out.share * ones[i];
    return out;
  }

  // The kernel's factors are numbered from 0, the main term.
  int factors() const { return 1 + data_.further.factor_count(); }

  // out[j] = -dk/dq for a factor, between row i and each row j before it.
  void falloffs(int f, int i, Vec* out) {
    if (f) return data_.further.falloffs(f - 1, RowDistances{this, i}, i, scratch_.data(), out);
    for (int j = 0; j < i; ++j) out[j] = distance(i, j);
    falloff(data_.kernel, out, i, out);
  }

  // What a factor's derivatives in column k are multiplied by.
  double column_factor(int f, int k) const {
    return f ? data_.further.share_of(f - 1) * data_.further.factors[f - 1].ratio[k] : 1;
  }

  // out is [column]. Entry k is the sum over j < i < n of pair(i, j) * dK_ij / dlog theta_k, for
  // the theta of one factor.
  template <class Pair>
  void contract(int f, Pair pair, Vec* out) {
    std::fill_n(out, dim, Vec{});
    if (f == 0 && data_.kernel == Kernel::absent) return;
    for (int i = 1; i < n; ++i) {
      falloffs(f, i, row_.data());
      for (int j = 0; j < i; ++j) row_[j] *= pair(i, j);
      for (int k = 0; k < dim; ++k) {
        if (column_factor(f, k) == 0) continue;
        Vec sum{};
        for (int j = 0; j < i; ++j) {
          const Vec step = x[i * dim + k] - x[j * dim + k], square = step * step;
          sum += row_[j] * square;
        }
        out[k] += sum * column_factor(f, k);
      }
    }
  }

 private:
  bool has_table(int f) const { return data_.further.factors[f].table; }
  const Triangle& distances_of(int f) const { return further_[data_.further.factors[f].original]; }

  // Gives Terms the squared distances between row i and each row before it.
  struct RowDistances {
    const LocalGP* gp;
    int i;
    void operator()(int f, Vec* q) const {
      for (int j = 0; j < i; ++j) q[j] = gp->distances_of(f)(i, j);
    }
  };

  // Under a factor's ratios, or under the main term's.
  template <bool kWeighted>
  void fill_distances(Triangle& out, const Factor* own) {
    const int first = kWeighted ? own->first_column : 0, end = kWeighted ? own->end_column : dim;
    for (int i = 0; i <= n; i += 4) {
      const Vec* rows[4];
      for (int a = 0; a < 4; ++a) rows[a] = &x[std::min(i + a, n) * dim];
      for (int j = 0; j < std::min(i + 4, n); ++j) {
        Vec sum[4] = {};
        for (int k = first; k < end; ++k)
          for (int a = 0; a < 4; ++a) {
            const Vec step = rows[a][k] - x[j * dim + k];
            sum[a] += (kWeighted ? step * own->ratio[k] : step) * step;
          }
        for (int a = 0; a < 4; ++a) out(i + a, j) = sum[a];
      }
    }
  }

  // y and the ones go in as rows n and n + 1, under pivots too large to matter, so that factoring
  // also solves for them.
  void fill(Vec scale, Vec nugget) {
    for (int p = 0; 4 * p < n; ++p) {  // a panel's passes stay in the cache
      // Its last column lies above the diagonal, and the last panel may have rows beyond K's.
      const int rows = std::min(n - 4 * p, 4), count = 4 * (4 * p + rows - 1);
      for (int a = 0; a < (rows < 4 ? rows : 1); ++a)
        correlate(data_.kernel, distance.panel(p) + a, scale, count, factor.panel(p) + a,
                  rows < 4 ? 4 : 1);
      const auto scaled = [&](int f, Vec* q) {
        const Vec by = has_table(f) ? splat(1) : scale, *from = distances_of(f).panel(p);
        for (int e = 0; e < count; ++e) q[e] = from[e] * by;
      };
      data_.further.add(scaled, count, scratch_.data(), factor.panel(p));
    }
    for (int i = 0; i < n; ++i) factor(i, i) = diagonal(sill_[i], nugget, weight[i], known[i]);
    for (int i = n; i < factor.rows(); ++i) {
      for (int j = 0; j < i; ++j)
        factor(i, j) = j >= n ? Vec{} : i == n ? y_[j] : splat(i == n + 1);
      factor(i, i) = splat(1e250);
    }
  }

  std::vector<Triangle> further_;  // [factor]: as `distance`, in the factor's own lengthscales
  std::vector<Vec> raw_;           // as x, before it is divided by the lengthscales
  std::vector<Vec> y_;             // [row]: less offset_
  std::vector<Vec> row_;           // scratch for contract()
  std::vector<Vec> sill_;          // [row], and then the site's
  std::vector<Mask> output_;       // likewise
  std::vector<Vec> scratch_;       // for the further terms
  Vec offset_{};
};

}  // namespace lagp
