// The last step of a prediction: the calibration and the guards.
#pragma once

#include <array>
#include <optional>

#include "model/guards.hpp"

namespace lagp {

// What is known of a site, from its own GP or blended over its patches. Moments in Python
// describes most of them.
enum Field {
  kMean,
  kUnexplained,
  kLatent,
  kDistance,    // squared, to the nearest row
  kTrendShare,  // of the trend's variance, which the local GP does not correct
  kProcess,     // this and the rest are the same throughout a patch
  kInferred,
  kMeasured,
  kProcessAround,
  kNoiseAround,
  kTrendVariance,
  kJittered,
  kFields
};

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

// Calibration in Python describes the curves.
struct Finish {
  Curve factor, pooling;   // in the log of the squared distance
  Curve excess, untested;  // in the distance
  double noise_factor;     // the most by which the noise's std is multiplied
  double ceiling;          // on the latent variance
  std::optional<Guards> guards;

  // `field(f)` gives one of a site's fields, and x is [column]. Returns its mean, its latent
  // variance and its noise variance.
  template <class FieldOf>
  std::array<double, 3> operator()(FieldOf field, const double* x, int dim) const {
    const double square = field(kDistance) + 1e-300, reach = std::log(square);
    const double distance = std::sqrt(square), pooled = pooling(reach);
    const double gain = std::pow(factor(reach), 2);
    const double of_noise = std::min(gain, noise_factor * noise_factor);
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
