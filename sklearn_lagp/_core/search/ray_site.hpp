// The state of one site's search along rays.
#pragma once

#include "problem/problem.hpp"

namespace lagp {

struct RaySite {
  struct Choice {
    double score;
    Index row;
  };

  Index index;                      // in the batch
  std::vector<Index> used, unused;  // the design so far; other near rows, nearest first
  std::vector<Index> starts;        // the rows from which this step's rays start
  std::vector<Choice> choices;      // the rows that this step may add
  std::vector<Choice> passed;       // the runners-up of the last choice among several, best first
  std::vector<double> stretch;      // [column]: 1 / sqrt(theta)

  int best_ray;                  // in this step so far
  double best_score, best_step;  // the step is in distances from the site to the ray's start

  // Puts these rows at the head of the unused ones.
  void put_first(const Index* rows, int count) {
    for (int i = 0; i < count; ++i) drop_unused(rows[i]);
    unused.insert(unused.begin(), rows, rows + count);
  }

  // Up to half the rays start from runners-up, which lie in directions that have done well. The
  // rest start from the nearest unused rows, less the first few in rotation.
  void choose_starts(int step, int rays) {
    starts.clear();
    for (const Choice& choice : passed)
      if (int(starts.size()) < rays / 2 && !holds(used, choice.row)) starts.push_back(choice.row);
#ifndef LAGP_GPU
    if (unused.empty()) Data::damaged();
#endif
    const auto skip = std::min<size_t>(step % int(std::sqrt(double(step))), unused.size() - 1);
    for (auto row = unused.begin() + skip; row < unused.end() && int(starts.size()) < rays; ++row)
      if (passed.empty() || !holds(starts, *row)) starts.push_back(*row);
    best_ray = 0, best_score = -1, best_step = 0;
  }

  Index start(int ray) const { return starts[std::min(ray, int(starts.size()) - 1)]; }
  Choice& choice(int i) { return choices[std::min(i, int(choices.size()) - 1)]; }

  // Snapping may not return a used row, nor a start, which is known not to be the best point.
  bool bars(Index row) const { return holds(used, row) || holds(starts, row); }

  // Adds the best of the choices, or the first of equals.
  void accept() {
    for (auto next = choices.begin() + 1; next < choices.end(); ++next)
      for (auto c = next; c > choices.begin() && c->score > c[-1].score; --c) std::swap(*c, c[-1]);
    if (choices.size() > 1) passed.assign(choices.begin() + 1, choices.end());
    drop_unused(choices[0].row), used.push_back(choices[0].row);
  }

 private:
  void drop_unused(Index row) {
    unused.erase(std::remove(unused.begin(), unused.end(), row), unused.end());
  }

  static bool holds(const std::vector<Index>& rows, Index row) {
    return std::count(rows.begin(), rows.end(), row);
  }
};

}  // namespace lagp
