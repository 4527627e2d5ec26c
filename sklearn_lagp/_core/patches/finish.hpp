// Calibration and guards for blended sites. It does what LocalModel.finish does in Python, whose
// array operations would take longer than all the rest of a call for one site.
#pragma once

#include <optional>

#include "patches/patch.hpp"

namespace lagp {

// Straight between its knots, and level beyond them.
struct Curve {
  std::vector<double> knots, values;

  double operator()(double x) const {
    const size_t i = std::upper_bound(knots.begin(), knots.end(), x) - knots.begin();
    if (i == 0 || i == knots.size()) return i ? values.back() : values[0];
    const double t = (x - knots[i - 1]) / (knots[i] - knots[i - 1]);
    return values[i - 1] + t * (values[i] - values[i - 1]);
  }
};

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
  const double* plane;                   // [column, height]
  std::vector<Novelty> novelties;
  std::vector<BetweenLevels> between;
  std::vector<std::vector<double>> blind;  // [direction][column, least, greatest]

  double clip(double mean) const { return std::clamp(mean, lowest, highest); }

  // x is [column].
  double least_variance(const double* x, int dim, double mean) const {
    double outside = 0, carried_on = plane[dim], variance = 0;
    for (int k = 0; k < dim; ++k) {
      const double z = (x[k] - middle[k]) * inverse_sides[k];
      outside += std::pow(std::max(std::abs(z) - 0.5, 0.0), 2), carried_on += z * plane[k];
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
      off += std::pow(std::max({each[dim] - height, height - each[dim + 1], 0.0}), 2);
    }
    if (off > 0) variance -= std::expm1(-off);
    return variance + std::numeric_limits<double>::epsilon();
  }
};

struct Finish {
  Curve factor, pooling;   // in the log of the squared distance
  Curve excess, untested;  // in the distance
  double ceiling;          // on the latent variance
  std::optional<Guards> guards;

  // `field(f)` gives one of a site's sums, and x is [column]. Returns its mean, its latent variance
  // and its noise variance.
  template <class FieldOf>
  std::array<double, 3> operator()(FieldOf field, const double* x, int dim) const {
    const double square = field(kDistance) + 1e-300, reach = std::log(square);
    const double distance = std::sqrt(square), pooled = pooling(reach);
    const double gain = std::pow(factor(reach), 2);
    const double of_noise = std::min(gain, std::pow(factor.values[0], 2));
    const double shift = pooled * (field(kProcessAround) - field(kProcess)) * field(kUnexplained);
    const double noise = field(kInferred) + pooled * (field(kNoiseAround) - field(kInferred));
    double latent = gain * (std::max(field(kLatent) + shift, 0.0) + excess(distance));
    latent = std::min(std::max(latent + (gain - of_noise) * noise, untested(distance)), ceiling);
    const double mean = guards ? guards->clip(field(kMean)) : field(kMean);
    if (guards) latent += std::pow(mean - field(kMean), 2) + guards->least_variance(x, dim, mean);
    return {mean, latent, of_noise * noise + field(kMeasured)};
  }
};

}  // namespace lagp
