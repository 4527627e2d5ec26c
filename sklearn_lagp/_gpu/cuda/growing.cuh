// ALC search over a pool that grows along rays, as in search/growing.hpp.
#pragma once

#include "alc.cuh"
#include "design.cuh"
#include "nearest.cuh"

namespace lagp {

class Growing {
 public:
  static constexpr int kThreads = 64, kBlocks = 8;
  struct Job {
    Data data;
    Sites sites;
    RowLists near;
    GrowthOptions options;
    Index* design;  // [site][n]
  };

  Growing(Team& team, const Job& job)
      : team_(team), job_(job), options_(job.options), tree_(job.data.tree),
        frame_(team, job.data, job.sites), query_(team, job.data, job.sites),
        design_(team, frame_, options_.n), rays_(team.take<Ray>(options_.rays)),
        pool_(team, frame_, room(), options_.n) {}

  void run(Index site) {
    const int n = options_.n;
    frame_.begin(), pool_.gather(job_.near, options_.extra);
    int row = job_.near.rows[site * job_.near.count + n - 1] < 0 ? -1 : 0;  // a damaged index
    for (int j = 0; j < n; ++j) {
      if (row >= 0 && options_.grows_before(j)) grow(j);
      if (row >= 0) row = pool_.choose(j, options_.n0);
      if (thread() == 0) job_.design[site * n + j] = row;
      if (row < 0 || j == n - 1) continue;
      if (warp() == warps() - 1)
        design_.set(
            j, row, pool_.inverse_pivot(), pool_.site_entry(),
            [&](int i) { return pool_.column[i]; }, [&](int k) { return pool_.coordinate(k); });
      pool_.update(j, row);
    }
  }

 private:
  struct Ray {
    RayPeak peak;
    int start, leaf;  // a row; and the index's leaf at the peak
  };

  int room() const {
    return options_.pool + options_.extra.count +
           options_.rounds() * options_.peaks * options_.each;
  }

  // The design has j rows.
  void grow(int j) {
    const int count = choose_starts(j), first = pool_.size;
    for_groups(count, [&](int r, bool own) {
      const RayPeak peak = design_.search(rays_[r].start, j);
      const int leaf = locate(rays_[r].start, peak.step);
      if (own && member() == 0) rays_[r].peak = peak, rays_[r].leaf = peak.step > 0 ? leaf : -1;
    });
    __syncthreads();
    Entrant best;
    for (int taken = 0; taken < options_.peaks; taken += take_rows(rays_[best.index])) {
      best = team_.next_best(count, best, [&](int r) {
        return rays_[r].leaf < 0 ? Entrant{} : Entrant::of(rays_[r].peak.score, r, r);
      });
      if (!best.key) break;
    }
    __syncthreads();
    for_groups(pool_.size - first, [&](int fresh, bool own) {
      const Design::Moments found = design_.condition_row(pool_.row(first + fresh), j);
      if (own)
        pool_.enter(first + fresh, j, found.covariance, found.variance, member(), kGroup,
                    [&](int i) { return design_.entry(i); });
    });
    __syncthreads();
  }

  int choose_starts(int j) {
    int count = 0;
    for (Entrant best; count < options_.rays_from_best(); ++count) {
      if (best = pool_.next_best(best); !best.key) break;
      if (thread() == 0) rays_[count].start = pool_.row(best.index);
    }
    for (int r = thread(); r < options_.rays_from_near(); r += threads())
      rays_[count + r].start = pool_.row(options_.near_start(j, r));
    __syncthreads();
    return count + options_.rays_from_near();
  }

  double along(Index start, double step, int k) const {
    return job_.sites.along_ray(frame_.site, job_.data.X + start * frame_.dim, step, k);
  }

  // As in index/traverse.hpp, with a member of the group for each child.
  int locate(Index start, double step) const {
    static_assert(kGroup == kFan);
    int node = 0;
    for (int level = tree_.levels - 1; level >= 0; --level) {
      const int child = std::min<Index>(node * kFan + member(), tree_.children(level) - 1);
      double sum = 0;
#pragma unroll 4
      for (int k = 0; k < frame_.dim; ++k)
        add_square(sum, outside_box(tree_, level, child, k, along(start, step, k)));
      const double least = group_min(sum = min(sum, kInf));
      node = int(group_min(sum == least ? child : kInf));
    }
    return node;
  }

  // Lists the rows of the leaf at a peak that are nearest to it and new, and returns whether any
  // are. Each warp checks the whole leaf against a part of the pool.
  bool take_rows(const Ray& ray) {
    query_.aim(frame_.site, [&](int k) { return along(ray.start, ray.peak.step, k); });
    const Index slot = Index(ray.leaf) * kLeaf + lane();
    const Neighbour own{query_.to_row(tree_.leaf(ray.leaf) + lane(), kLeaf, kHeldOut),
                        slot < tree_.rows ? tree_.order[slot] : -1};
    bool is_new = own.row >= 0 && own.distance < kHeldOut;
    for (int c = warp(); c < pool_.size; c += warps()) is_new &= pool_.row(c) != own.row;
    const unsigned fresh = team_.across_warps(__ballot_sync(kWholeWarp, is_new),
                                              [](unsigned a, unsigned b) { return a & b; });
    if (warp() == 0) {
      int rank = 0;
      for (unsigned rest = fresh; rest; rest &= rest - 1)
        rank += Neighbour{__shfl_sync(kWholeWarp, own.distance, __ffs(rest) - 1),
                          __shfl_sync(kWholeWarp, own.row, __ffs(rest) - 1)} < own;
      if (fresh >> lane() & 1 && rank < options_.each) pool_.list(pool_.size + rank, int(own.row));
    }
    pool_.size += std::min(__popc(fresh), options_.each);
    return fresh;
  }

  Team& team_;
  const Job& job_;
  const GrowthOptions& options_;
  const Tree& tree_;
  Frame frame_;
  Query query_;
  Design design_;
  Ray* const rays_;
  Pool<0> pool_;
};

}  // namespace lagp
