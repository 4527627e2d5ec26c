// Limits on a site's mean, and a floor under its variance.
#pragma once

#include <algorithm>
#include <vector>

#include "simd/simd.hpp"

namespace lagp {

// A variance is a difference of numbers the size of y's, which is 1. Below this it is rounding.
constexpr double kLeastVariance = 0x1p-52;

// Guards in Python describes these.
struct Guards {
  struct Novelty {
    int column;
    double value, variance;
  };
  struct BetweenLevels {
    int column;
    std::vector<double> levels;
    double slope, ceiling;

    double deviation(const double* x) const {
      double least = ceiling;
      for (double level : levels) least = std::min(least, slope * std::abs(x[column] - level));
      return least;
    }
  };

  double lowest, highest;
  const double *middle, *inverse_sides;  // [column]
  const double* plane;                   // [column, height], or null
  std::vector<Novelty> novelties;
  std::vector<BetweenLevels> between;
  std::vector<std::vector<double>> blind;  // [direction][column, least, greatest]

  double clip(double mean) const { return std::clamp(mean, lowest, highest); }

  // It rises outside the box, however flat the nearest rows are, to y's own variance plus the
  // mean's squared distance from the plane: no row says whether y levels off out there, as the mean
  // does, or carries on. It also rises in a new category, between the levels of a coarse column,
  // and off any line or plane that holds all the rows. x is [column].
  double least_variance(const double* x, int dim, double mean) const {
    double outside = 0, carried_on = plane ? plane[dim] : mean, variance = 0;
    for (int k = 0; k < dim; ++k) {
      const double z = (x[k] - middle[k]) * inverse_sides[k];
      outside += std::pow(std::max(std::abs(z) - 0.5, 0.0), 2);
      if (plane) carried_on += z * plane[k];
    }
    if (outside > 0)
      variance = std::pow(std::expm1(-outside), 2) * (1 + std::pow(clip(carried_on) - mean, 2));
    for (const Novelty& each : novelties)
      variance += each.variance * (x[each.column] == each.value);
    for (const BetweenLevels& each : between) variance += std::pow(each.deviation(x), 2);
    double off = 0;
    for (const std::vector<double>& each : blind) {
      double height = 0;
      for (int k = 0; k < dim; ++k) height += (x[k] - middle[k]) * inverse_sides[k] * each[k];
      off += std::pow(std::max(std::max(each[dim] - height, height - each[dim + 1]), 0.0), 2);
    }
    if (off > 0) variance -= std::expm1(-off);
    return variance + kLeastVariance;
  }
};

}  // namespace lagp
