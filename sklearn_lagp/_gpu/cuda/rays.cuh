// Search along rays, as in search/rays.hpp. Thread 0 keeps the RaySite.
#pragma once

#include "design.cuh"
#include "nearest.cuh"
#include "search/ray_site.hpp"

namespace lagp {

class Rays {
 public:
  static constexpr int kThreads = 64, kBlocks = 6;
  struct Job {
    Data data;
    Sites sites;
    RowLists near;  // the rows from which rays may start, or the pool if that is larger
    int starts;     // how many of them are the former
    RayOptions options;
    Index* design;  // [site][n]
  };

  Rays(Team& team, const Job& job)
      : team_(team), job_(job), options_(job.options), state_(*team.take<RaySite>(1)),
        peaks_(team.take<RayPeak>(options_.rays)),
        rows_(team.take<Index>(options_.n + options_.rays + job.starts + options_.n0)),
        choices_(team.take<RaySite::Choice>(2 * options_.snaps)), frame_(team, job.data, job.sites),
        snap_(team, job.data, job.sites, options_.snaps), design_(team, frame_, options_.n) {}

  void run(Index site) {
    const int n0 = options_.n0, n = options_.n;
    const Index* near = job_.near.rows + site * job_.near.count;
    Index* design = job_.design + site * n;
    if (near[n - 1] < 0) {  // a damaged index
      for (int j = thread(); j < n; j += threads()) design[j] = -1;
      return;
    }
    frame_.begin();
    if (thread() == 0) begin(near);
    for (int j = 0; j < n; ++j) {
      if (thread() == 0) state_.choose_starts(j < n0 ? 1 : j - n0 + 1, options_.rays);
      __syncthreads();
      const int ray = j < n0 ? 0 : shoot(j);
      const int count = j >= n0 && peaks_[ray].step > 0 ? snap(near, ray) : 0;
      for_groups(count > 1 ? count : 0, [&](int i, bool own) {
        const auto [covariance, variance] = design_.condition_row(snap_.found.rows[i], j);
        if (own && member() == 0) choices_[i].score = variance_reduction(covariance, variance);
      });
      __syncthreads();
      if (warp() > 0) continue;
      if (lane() == 0) {
        state_.choices.length = std::max(count, 1);
        choices_[0].row = state_.start(ray);
        for (int i = 0; i < count; ++i) choices_[i].row = snap_.found.rows[i];
        state_.accept(), design[j] = state_.used[j];
      }
      __syncwarp();
      if (j < n - 1) design_.extend(j, rows_[j]);
    }
  }

 private:
  void begin(const Index* near) {
    state_.used = {rows_, 0}, state_.starts = {rows_ + options_.n, 0};
    state_.unused = {rows_ + options_.n + options_.rays, 0};
    state_.choices = {choices_, 0}, state_.passed = {choices_ + options_.snaps, 0};
    for (int i = 0; i < job_.starts && near[i] >= 0; ++i) state_.unused.push_back(near[i]);
    if (options_.first.count)
      state_.put_first(options_.first.rows + frame_.site * options_.n0, options_.n0);
  }

  // Returns the best ray, or the first of equals.
  int shoot(int j) {
    Entrant best;
    for_groups(int(state_.starts.size()), [&](int r, bool own) {
      const RayPeak peak = design_.search(state_.starts[r], j);
      if (own && member() == 0) peaks_[r] = peak;
      if (const Entrant each = Entrant::of(peak.score, r, r); each.beats(best)) best = each;
    });
    return team_.best(best).index;
  }

  // Finds the rows nearest to a ray's peak that the site may still take, and counts them.
  int snap(const Index* near, int ray) {
    const double *X = job_.data.X, *start = X + state_.start(ray) * frame_.dim;
    const auto peak = [&](int k) {
      return job_.sites.along_ray(frame_.site, start, peaks_[ray].step, k);
    };
    const auto allowed = [&](Index row) { return !state_.bars(row); };
    snap_.query.aim(frame_.site, peak);
    Collector& found = snap_.found;
    if (!options_.pool) return snap_.find(kHeldOut / 2, false, allowed), found.size;
    found.size = 0, found.bound = kHeldOut / 2;
    for (int i = thread(); i - thread() < job_.near.count; i += threads()) {
      const Index row = i < job_.near.count ? near[i] : -1;
      const double distance = row < 0 ? kInf : snap_.query.to_row(X + row * frame_.dim, 1, -1);
      found.offer(distance, distance <= found.bound && allowed(row) ? int(row) : -1);
    }
    return found.cut(), found.sort(), found.size;
  }

  Team& team_;
  const Job& job_;
  const RayOptions& options_;
  RaySite& state_;
  RayPeak* const peaks_;
  Index* const rows_;  // the room for the state's lists, of which the design comes first
  RaySite::Choice* const choices_;
  Frame frame_;
  Finder snap_;
  Design design_;
};

}  // namespace lagp
