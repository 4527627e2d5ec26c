// The first step of a prediction: from the user's units to standardised ones.
#pragma once

#include <algorithm>

#include "simd/simd.hpp"

namespace lagp {

// (x - centre) / width, kept within the cap and rounded to steps of 1 / grid, unless that is 0.
inline double standardised(double x, double centre, double width, double cap, double grid) {
  const double z = std::clamp((x - centre) / width, -cap, cap);
  return grid > 0 ? std::rint(z * grid) / grid : z;
}

}  // namespace lagp
