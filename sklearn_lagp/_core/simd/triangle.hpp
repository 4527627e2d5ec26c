// A lower-triangular matrix with a different site in each lane: Cholesky factor and solves.
// Rows are stored in panels of four, [panel][column][row in panel], so that four independent sums
// share each load. A factor's diagonal holds 1 / L_ii.
#pragma once

#include <vector>

#include "simd/simd.hpp"

namespace lagp {

template <class T>  // Vec; or double, to solve in every lane with one factor
class TriangleOf {
 public:
  explicit TriangleOf(int rows) : panels_((rows + 3) / 4), values_(offset(panels_)) {}

  static Index offset(int panel) { return Index(8) * panel * (panel + 1); }
  int rows() const { return 4 * panels_; }
  T* panel(int p) { return &values_[offset(p)]; }
  const T* panel(int p) const { return &values_[offset(p)]; }
  T& operator()(int i, int j) { return panel(i / 4)[4 * j + i % 4]; }
  T operator()(int i, int j) const { return panel(i / 4)[4 * j + i % 4]; }

  // Factors in place, and returns the lanes in which a pivot was not above `smallest`.
  Mask cholesky(double smallest) {
    Mask failed{};
    for (int p = 0; p < panels_; ++p) {
      Vec* const rows = panel(p);
      for (int q = 0; q < p; ++q) {
        subtract_products(rows, panel(q), 4 * q, rows + 16 * q);
        solve_block(panel(q) + 16 * q, rows + 16 * q);
      }
      failed |= factor_block(smallest, rows, 4 * p);
    }
    return failed;
  }

  // v = L^-1 v on the first n rows, where the entries before `first` are zero.
  void forward(Vec* v, int n, int first = 0) const {
    for (int i = first / 4 * 4; i < n; i += 4) {
      const T* rows = panel(i / 4);
      Vec sum[4] = {};
      Vec odd[4] = {};  // twice the sums keep twice the multiplications in flight
      for (int k = first / 2 * 2; k < i; k += 2)
        for (int a = 0; a < 4; ++a)
          sum[a] += rows[4 * k + a] * v[k], odd[a] += rows[4 * k + 4 + a] * v[k + 1];
      for (int a = 0; a < 4; ++a) sum[a] += odd[a];
#pragma GCC unroll 4
      for (int a = 0; a < 4; ++a) {
        if (i + a == n) return;
        const Vec solved = v[i + a] = (v[i + a] - sum[a]) * rows[4 * (i + a) + a];
        for (int b = a + 1; b < 4; ++b) sum[b] += rows[4 * (i + a) + b] * solved;
      }
    }
  }

  // v = L^-T v on the first n rows; only entries from `first` on are completed.
  void backward(Vec* v, int n, int first = 0) const {
    for (int i = n - 1; i >= first; --i) {
      const Vec solved = v[i] *= (*this)(i, i);
      const Vec* row = panel(i / 4) + i % 4;
      for (int k = first; k < i; ++k) v[k] -= row[4 * k] * solved;
    }
  }

 private:
  // block -= left right', over the first `count` columns of two panels.
  [[gnu::always_inline]] static void subtract_products(const Vec* left, const Vec* right, int count,
                                                       Vec* block) {
    constexpr int kColumns = kRegisters / 8;  // as many sums as there are registers for
    for (int first = 0; first < 4; first += kColumns) {
      Vec sum[4 * kColumns];
#pragma GCC unroll 16
      for (int e = 0; e < 4 * kColumns; ++e) sum[e] = block[4 * first + e];
      for (int k = 0; k < count; ++k) {
        Vec by[kColumns];
        for (int b = 0; b < kColumns; ++b) by[b] = in_register(right[4 * k + first + b]);
#pragma GCC unroll 4
        for (int a = 0; a < 4; ++a) {
          const Vec entry = in_register(left[4 * k + a]);
          for (int b = 0; b < kColumns; ++b) sum[4 * b + a] -= entry * by[b];
        }
      }
#pragma GCC unroll 16
      for (int e = 0; e < 4 * kColumns; ++e) block[4 * first + e] = sum[e];
    }
  }

  // block = block L^-T, for a factored block L on the diagonal.
  static void solve_block(const Vec* __restrict diagonal, Vec* __restrict block) {
#pragma GCC unroll 4
    for (int a = 0; a < 4; ++a)
#pragma GCC unroll 4
      for (int b = 0; b < 4; ++b) {
        Vec entry = block[4 * b + a];
        for (int k = 0; k < b; ++k) entry -= block[4 * k + a] * diagonal[4 * k + b];
        block[4 * b + a] = entry * diagonal[5 * b];
      }
  }

  // Factors the block on the diagonal, which follows the first `count` columns of its panel.
  static Mask factor_block(double smallest, Vec* rows, int count) {
    constexpr int kRow[] = {0, 1, 2, 3, 1, 2, 3, 2, 3, 3},
                  kColumn[] = {0, 0, 0, 0, 1, 1, 1, 2, 2, 3};
    Vec *block = rows + 4 * count, sum[4][4] = {};  // [column][row]
#pragma GCC unroll 10
    for (int e = 0; e < 10; ++e) sum[kColumn[e]][kRow[e]] = block[4 * kColumn[e] + kRow[e]];
    for (int k = 0; k < count; ++k)
#pragma GCC unroll 10
      for (int e = 0; e < 10; ++e)
        sum[kColumn[e]][kRow[e]] -= rows[4 * k + kRow[e]] * rows[4 * k + kColumn[e]];
    Mask failed{};
#pragma GCC unroll 4
    for (int b = 0; b < 4; ++b) {
      for (int k = 0; k < b; ++k)
        for (int a = b; a < 4; ++a) sum[b][a] -= sum[k][a] * sum[k][b];
      failed |= ~(sum[b][b] > smallest);
      sum[b][b] = 1 / sqrt(sum[b][b]);
      for (int a = b + 1; a < 4; ++a) sum[b][a] *= sum[b][b];
      for (int a = 0; a < 4; ++a) block[4 * b + a] = sum[b][a];
    }
    return failed;
  }

  int panels_;
  std::vector<T> values_;
};

using Triangle = TriangleOf<Vec>;

}  // namespace lagp
