// BFGS within a box. The caller evaluates, so that one evaluation can serve a minimiser per lane.
#pragma once

#include <algorithm>
#include <cmath>
#include <vector>

namespace lagp {

class BoxBFGS {
 public:
  using Point = std::vector<double>;

  // `zeros(count)` makes a Point. The caller then sets the box, and the start as the first trial.
  template <class Zeros>
  BoxBFGS(int size, double tolerance, Zeros zeros)
      : low(zeros(size)), high(zeros(size)), trial(zeros(size)), best(zeros(size)), size_(size),
        tolerance_(tolerance), gradient_(zeros(size)), direction_(zeros(size)), s_(zeros(size)),
        y_(zeros(size)), hy_(zeros(size)), inverse_(zeros(size * size)) {}

  // In all those Points.
  static int values(int size) { return size * (9 + size); }

  Point low, high, trial, best;
  bool done = false;

  // Takes the value and gradient at `trial`, and moves `trial` on.
  void tell(double value, const Point& gradient) {
    double expected = 0;
    for (int i = 0; i < size_; ++i) expected += gradient_[i] * (s_[i] = trial[i] - best[i]);
    if (evaluations_++ == 0 || value < value_ + 1e-4 * std::min(expected, 0.0)) {
      if (evaluations_ > 1) learn(gradient);
      for (int i = 0; i < size_; ++i) best[i] = trial[i], gradient_[i] = gradient[i];
      value_ = value, aim();
    } else {
      length_ *= 0.3;
    }
    double moved = 0;
    for (int i = 0; i < size_; ++i) {
      trial[i] = std::clamp(best[i] + length_ * direction_[i], low[i], high[i]);
      moved = std::max(moved, std::abs(trial[i] - best[i]));
    }
    done = !(moved > tolerance_) || evaluations_ == kMostEvaluations;
    for (int i = 0; done && i < size_; ++i) trial[i] = best[i];
  }

 private:
  static constexpr int kMostEvaluations = 200;  // so that one site cannot stall the others

  bool pinned(int i) const { return gradient_[i] > 0 ? best[i] <= low[i] : best[i] >= high[i]; }

  void learn(const Point& gradient) {
    double sy = 0, yy = 0, yhy = 0;
    for (int i = 0; i < size_; ++i) {
      y_[i] = s_[i] == 0 ? 0 : gradient[i] - gradient_[i];
      sy += s_[i] * y_[i], yy += y_[i] * y_[i];
    }
    if (!(sy > 1e-10 * yy)) return;
    for (int i = 0; i < size_; ++i) {
      hy_[i] = 0;
      for (int j = 0; j < size_; ++j) hy_[i] += inverse_[i * size_ + j] * y_[j];
      yhy += y_[i] * hy_[i];
    }
    for (int i = 0; i < size_; ++i)
      for (int j = 0; j < size_; ++j)
        inverse_[i * size_ + j] +=
            ((1 + yhy / sy) * s_[i] * s_[j] - hy_[i] * s_[j] - s_[i] * hy_[j]) / sy;
  }

  void aim() {
    double longest = 1;  // no parameter moves by more than 1 in a step
    for (int i = 0; i < size_; ++i) {
      if (evaluations_ == 1) inverse_[i * size_ + i] = 0.25;
      direction_[i] = 0;
      for (int j = 0; j < size_ && !pinned(i); ++j)
        if (!pinned(j)) direction_[i] -= inverse_[i * size_ + j] * gradient_[j];
      longest = std::max(longest, std::abs(direction_[i]));
    }
    length_ = 1 / longest;
  }

  int size_, evaluations_ = 0;
  double tolerance_, value_ = 0, length_ = 0;
  Point gradient_, direction_, s_, y_, hy_, inverse_;
};

}  // namespace lagp
