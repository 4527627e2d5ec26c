// Brent's minimiser, with a separate problem in each lane. A lane that has converged stands still.
#pragma once

#include "simd/simd.hpp"

namespace lagp {

constexpr double kGolden = 0.3819660112501051;  // the smaller part of the golden section

struct Bracket {
  Vec low, high;
  Vec x, w, v;         // the best point, the second best, and the one before that
  Vec fx, fw, fv;      // their values
  Vec t = x, ft = fx;  // a fourth point: the last one tried or dropped that is not among those

  // Takes in f(u) = fu in the active lanes.
  void update(Mask active, Vec u, Vec fu) {
    const Mask best = active & (fu < fx), rest = active & !best;
    const Mask second = rest & ((fu <= fw) | (w == x));
    const Mask third = rest & !second & ((fu <= fv) | (v == x) | (v == w));
    const Vec worse = best ? x : u, better = best ? u : x;
    low = (active & (worse < better)) ? worse : low;
    high = (active & (worse > better)) ? worse : high;
    const Mask moved = best | second | third;
    t = moved ? v : active ? u : t, ft = moved ? fv : active ? fu : ft;
    v = (best | second) ? w : third ? u : v, fv = (best | second) ? fw : third ? fu : fv;
    w = best ? x : second ? u : w, fw = best ? fx : second ? fu : fw;
    x = best ? u : x, fx = best ? fu : fx;
  }

  // From x to the minimum of the parabola through x, w and v; NaN unless they are distinct.
  Vec parabolic_step() const {
    const Vec r = (x - w) * (fx - fv), q = (x - v) * (fx - fw);
    return ((x - v) * q - (x - w) * r) / (2 * (r - q));
  }

  // The same for the cubic that also goes through t; NaN too if it has no minimum.
  Vec cubic_step() const {
    const Vec a = w - x, b = v - x, c = t - x, slope = (fw - fx) / a;
    const Vec by_v = ((fv - fx) / b - slope) / (b - a), by_t = ((ft - fx) / c - slope) / (c - a);
    const Vec third = (by_t - by_v) / (c - b), second = by_v - third * (a + b);
    const Vec first = slope - a * (by_v - third * b);
    return -first / (second + sqrt(second * second - 3 * third * first));
  }
};

// Narrows the bracket to `tolerance`, or until a parabola moves x by less than that.
//
// A parabola through points at distances a and b from x misses the minimum of a smooth function by
// about a b / 6. Once a b < `trusted`, x takes that last step unevaluated, and fx goes stale.
// With `cubic`, a fourth point at distance c joins in where it can, and a b c stands for a b. That
// saves one evaluation in seven.
template <class F>
void brent(Bracket& s, Vec tolerance, double trusted, bool cubic, F f) {
  Vec step = s.high - s.low, earlier = step;
  Mask active = !Mask{};
  for (int iteration = 0; iteration < 60; ++iteration) {
    active &= max(s.x - s.low, s.high - s.x) > 2 * tolerance;
    Vec jump = s.parabolic_step(), miss = abs((s.w - s.x) * (s.v - s.x));
    if (cubic) {
      const Vec finer = s.cubic_step();
      const Mask found = (s.x + finer > s.low) & (s.x + finer < s.high);
      miss = found ? miss * abs(s.t - s.x) : miss;
      jump = found ? finer : jump;
    }
    const Mask parabolic =
        (abs(jump) < 0.5 * abs(earlier)) & (s.x + jump > s.low) & (s.x + jump < s.high);
    const Mask local = abs(s.w - s.x) < 64 * tolerance;  // a wide parabola may agree by chance
    active &= !(parabolic & local & (abs(jump) < tolerance));
    const Mask landed = active & parabolic & (miss < trusted);
    s.x = landed ? s.x + jump : s.x;
    active &= !landed;
    if (!any(active)) return;
    const Vec larger_side = s.x - s.low > s.high - s.x ? s.low - s.x : s.high - s.x;
    earlier = parabolic ? step : larger_side;
    step = parabolic ? jump : kGolden * larger_side;
    // From an end of the range, one small step shows whether the minimum is at that end.
    const Mask nudge = (abs(step) < tolerance) | (((s.x == s.low) | (s.x == s.high)) & !parabolic);
    const Vec u = s.x + (nudge ? (larger_side > 0 ? tolerance : -tolerance) : step);
    s.update(active, u, f(active ? u : s.x));
  }
}

constexpr double kGrowth = 1.5;  // of each step downhill

// Brackets the minimum nearest to `start`, by walking downhill in growing steps.
template <class F>
Bracket walk_downhill(Vec start, Vec low, Vec high, double first_step, F f) {
  const Vec value = f(start);
  Bracket s{low, high, start, start, start, value, value, value};
  Vec step = start < high ? splat(first_step) : splat(-first_step);
  Mask active = low < high;
  for (int iteration = 0; any(active); ++iteration) {
    const Vec u = active ? max(min(s.x + step, high), low) : s.x;
    s.update(active, u, f(u));
    const Mask fell = s.x == u;
    if (iteration > 0) active &= fell;
    step = fell ? kGrowth * step : -step;
    active &= step > 0 ? s.x < high : s.x > low;
  }
  return s;
}

}  // namespace lagp
