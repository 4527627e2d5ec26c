// A table with `depth` values for each candidate, in tiles that fit the registers.
#pragma once

#include <array>
#include <memory>
#include <type_traits>

#include "simd/simd.hpp"

namespace lagp {

constexpr int kTile = 4;  // vectors

// Stored [tile][depth][candidate in tile]. V is Vec or Vec32.
template <class V>
class Tiled {
 public:
  using Value = std::conditional_t<std::is_same_v<V, Vec>, double, float>;
  using Sums = std::array<V, kTile>;
  static constexpr int kRows = kTile * sizeof(V) / sizeof(Value);  // in a tile

  Tiled(int candidates, int depth)
      : depth_(depth), values_(new V[Index((candidates + kRows - 1) / kRows) * depth * kTile]) {}

  V* tile(int t) { return &values_[Index(t) * depth_ * kTile]; }
  Value& at(int c, int j = 0) {
    return reinterpret_cast<Value*>(tile(c / kRows))[j * kRows + c % kRows];
  }

  void copy_out(int c, int count, Value* out) {
    for (int j = 0; j < count; ++j) out[j] = at(c, j);
  }

  // Asks for one of kTile parts of the start of a tile: in all, about as many cache lines as a
  // processor can wait for at once.
  void prefetch(int t, int part) {
    constexpr int kLines = 5;
    const auto start = reinterpret_cast<std::uintptr_t>(tile(t)) + 64 * kLines * part;
    for (int line = 0; line < kLines; ++line)
      __builtin_prefetch(reinterpret_cast<const void*>(start + 64 * line));
  }

  // Adds to `sum` the first `count` values of each candidate in tile t, times `factors`.
  Sums products(int t, const Value* factors, int count, Sums sum = {}) {
    const V* values = tile(t);
    for (int j = 0; j < count; ++j)
      for (int b = 0; b < kTile; ++b) sum[b] += values[j * kTile + b] * factors[j];
    return sum;
  }

  // Where the values are coordinates: the squared distances from `origin`.
  Sums distances(int t, const Value* origin) {
    const V* values = tile(t);
    Sums sum{};
    for (int k = 0; k < depth_; ++k)
      for (int b = 0; b < kTile; ++b) {
        const V step = values[k * kTile + b] - origin[k];
        sum[b] += step * step;
      }
    return sum;
  }

  // The same for the tiles from `first` up to `end`, with each column's square multiplied by its
  // weight, which is 0 but from `low` up to `high`. out is [tile][vector in tile].
  void distances(int first, int end, const Value* origin, const Value* weights, int low, int high,
                 V* out) {
    for (int t = first; t < end; ++t) {
      const V* values = tile(t);
      Sums sum{};
      for (int k = low; k < high; ++k)
        for (int b = 0; b < kTile; ++b) {
          const V step = origin[k] - values[k * kTile + b];
          sum[b] += (step * weights[k]) * step;
        }
      for (int b = 0; b < kTile; ++b) *out++ = sum[b];
    }
  }

 private:
  int depth_;
  std::unique_ptr<V[]> values_;  // not cleared: every value is written before it is read
};

}  // namespace lagp
