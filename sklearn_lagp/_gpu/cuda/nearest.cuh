// The k nearest rows of a point: the same rows as index/nearest.hpp finds, by another walk.
//
// A block goes down the tree a level at a time, a thread for each child, and then scans the leaves
// that are left, a warp for each. A narrow walk comes first, to give a radius for the wider ones.
#pragma once

#include "pair.cuh"

namespace lagp {

static_assert(kLeaf == kWarp, "A lane takes one row of a leaf.");

// How far x lies outside the box of one of a level's children, in column k.
inline double outside_box(const Tree& tree, int level, int child, int k, double x) {
  const double* low = tree.boxes + tree.box_offset(level, child / kFan) + child % kFan;
  return max(min(x, low[(2 * k + 1) * kFan]), low[2 * k * kFan]) - x;
}

// A point, under the metric and the gap of a site.
class Query {
 public:
  Query(Team& team, const Data& data, const Sites& sites)
      : tree_(data.tree), sites_(sites), point_(team.take(2 * sites.dim)) {}

  template <class Coordinate>
  void aim(Index site, Coordinate coordinate) {
    site_ = site, gap_ = sites_.gap[site];
    for (int k = thread(); k < sites_.dim; k += threads()) {
      point_[2 * k] = coordinate(k);
      point_[2 * k + 1] = sites_.separable ? 1 / sqrt(sites_.theta_of(site, k)) : 1;
    }
    __syncthreads();
  }

  // These distances are squared. x[k * stride] is a row's column k.
  double to_row(const double* x, int stride, double bound) const {
    const double distance = measure([&](int k, double own) { return own - x[k * stride]; });
    if (!(gap_ >= 0 && distance <= bound)) return distance;
    double to_gap = 0;
    for (int k = 0; k < sites_.place_dim; ++k)
      add_square(to_gap, sites_.gap_centre[site_ * sites_.dim + k] - x[k * stride]);
    return to_gap <= gap_ ? kHeldOut : distance;
  }

  double to_box(int level, int child) const {
    return measure([&](int k, double x) { return outside_box(tree_, level, child, k, x); });
  }

  double to_centroid(int level, int child) const {
    const double* x = tree_.centroids + tree_.box_offset(level, child / kFan) / 2 + child % kFan;
    return min(measure([&](int k, double own) { return own - x[k * kFan]; }), kInf);
  }

 private:
  template <class Step>
  double measure(Step step) const {
    double sum = 0;
#pragma unroll 8
    for (int k = 0; k < sites_.dim; ++k)
      add_square(sum, step(k, point_[2 * k]) * point_[2 * k + 1]);
    return sum;
  }

  const Tree& tree_;
  const Sites& sites_;
  double* const point_;  // [column][coordinate, stretch]
  Index site_ = 0;
  double gap_ = -1;
};

// A radius of at most `high` that holds from `least` to `most` of the distances, or more if they
// tie; or `high`, if that holds fewer. Counting is cheap, so it bisects: on the radius at first,
// and then on its bits, which always ends.
inline double radius_holding(Team& team, const double* distances, int count, int stride, int least,
                             int most, double high) {
  const auto held_by = [&](double radius) {
    int own = 0;
    for (int i = thread(); i < count; i += threads()) own += distances[i * stride] <= radius;
    return team.count(own);
  };
  if (held_by(high) <= most) return high;
  double trial = 0;
  for (int i = thread(); i < count; i += threads())
    if (const double each = distances[i * stride]; each <= high && each < kHeldOut)
      trial = max(each, trial);
  trial = team.largest(trial);
  constexpr int kPlainPasses = 12;
  Index low = -1;
  for (int pass = 0;; ++pass) {
    const int held = held_by(trial);
    if (held >= least)
      high = trial;
    else
      low = __double_as_longlong(trial);
    const Index between = __double_as_longlong(high) - low;
    if ((held >= least ? held <= most : pass == 0) || between <= 1) return high;
    trial = pass < kPlainPasses ? (__longlong_as_double(low < 0 ? 0 : low) + high) / 2
                                : __longlong_as_double(low + between / 2);
  }
}

// Collects rows in a buffer, and cuts it back to about the best k whenever it fills.
class Collector {
 public:
  Collector(Team& team, int count)
      : k(count), room(power_of_two(k + k / 2 + 2 * threads())), distances(team.take(room)),
        rows(team.take<int>(room)), team_(team) {}

  const int k, room;
  double* const distances;
  int* const rows;
  int size = 0;
  double bound = 0;

  // Takes a row from each thread, unless it is -1.
  void offer(double distance, int row) {
    const int place = team_.place(row >= 0, size);
    if (row >= 0) distances[place] = distance, rows[place] = row;
    if (size > room - threads()) cut();
  }

  void cut() {
    const int most = k + k / 64, count = size;
    __syncthreads();
    if (count <= most) return;
    bound = radius_holding(team_, distances, count, 1, k, most, bound), size = 0;
    for (int i = thread(); i - thread() < count; i += threads()) {
      const double distance = i < count ? distances[i] : kInf;
      const int row = i < count ? rows[i] : -1, place = team_.place(distance <= bound, size);
      if (distance <= bound) distances[place] = distance, rows[place] = row;
    }
    __syncthreads();
    if (size > most) sort();
  }

  // A bitonic sort, after a cut. It leaves at most k rows.
  void sort() {
    const int count = power_of_two(size);
    for (int i = size + thread(); i < count; i += threads()) distances[i] = kInf, rows[i] = -1;
    __syncthreads();
    for (int run = 2; run <= count; run *= 2)
      for (int apart = run / 2; apart; apart /= 2) {
        for (int pair = thread(); pair < count / 2; pair += threads()) {
          const int i = 2 * pair - (pair & (apart - 1)), j = i + apart;
          const Neighbour a{distances[i], rows[i]}, b{distances[j], rows[j]};
          if (i & run ? a < b : b < a)
            distances[i] = b.distance, rows[i] = int(b.row), distances[j] = a.distance,
            rows[j] = int(a.row);
        }
        __syncthreads();
      }
    size = std::min(size, k);
  }

 private:
  static int power_of_two(int least) {
    int power = 1;
    while (power < least) power *= 2;
    return power;
  }

  Team& team_;
};

class Finder {
 public:
  Finder(Team& team, const Data& data, const Sites& sites, int k)
      : query(team, data, sites), found(team, k), team_(team), tree_(data.tree),
        leaves_(team.take_global<int>(tree_.leaf_count)),
        nodes_(team.take_global<int>(tree_.leaf_count / kFan + 1)),
        distances_(team.take_global(tree_.leaf_count + kFan)) {}

  Query query;
  Collector found;

  // Leaves up to k rows in `found`, in order: the nearest of those within the bound and `allowed`.
  template <class Allowed>
  void find(double bound, bool beam, Allowed allowed) {
    constexpr int kWidening = 64;
    found.bound = bound;
    bool complete = false;
    for (Index width = 2 * found.k / kLeaf + kFan; !complete; width *= kWidening) {
      const int count = list_leaves(width, beam, complete);
      found.size = 0;
      for (int i = warp(); i - warp() < count; i += warps()) {
        double distance = kInf;
        int row = -1;
        if (i < count) {
          const Index leaf = leaves_[i];
          distance = query.to_row(tree_.leaf(leaf) + lane(), kLeaf, found.bound);
          if (distance <= found.bound && leaf * kLeaf + lane() < tree_.rows)
            row = int(tree_.order[leaf * kLeaf + lane()]);
        }
        found.offer(distance, row >= 0 && allowed(row) ? row : -1);
      }
      found.cut();
    }
    found.sort();
  }

 private:
  // Those of the beam, or else up to about `width` of those whose boxes are within the bound. Says
  // whether the search need go no wider.
  int list_leaves(Index width, bool beam, bool& complete) {
    int count = 1;
    complete = true;
    for (int level = tree_.levels - 1; level >= 0; --level) {
      const int* parents = level % 2 ? leaves_ : nodes_;
      int* kept = level % 2 ? nodes_ : leaves_;
      const int children = count * kFan;
      double* distances = children <= found.room ? found.distances : distances_;  // idle till then
      const auto child_at = [&](int i) {
        const int child = (level == tree_.levels - 1 ? 0 : parents[i / kFan]) * kFan + i % kFan;
        return child < tree_.children(level) ? child : -1;
      };
      for (int i = thread(); i < children; i += threads()) {
        const int child = child_at(i);
        distances[i] = child < 0 ? kInf
                       : beam    ? query.to_centroid(level, child)
                                 : query.to_box(level, child);
      }
      double limit = found.bound;
      if (beam) {
        limit = beam_limit(distances, children, level);
      } else if (const Index least = std::max<Index>(width >> level, kFan); least < children) {
        limit = radius_holding(team_, distances, children, 1, least, least + least / 2, limit);
        complete &= limit == found.bound;
      }
      count = 0;
      for (int i = thread(); i - thread() < children; i += threads()) {
        const int child = i < children && distances[i] <= limit ? child_at(i) : -1;
        const int place = team_.place(child >= 0, count);
        if (child >= 0) kept[place] = child;
      }
      __syncthreads();
    }
    return count;
  }

  // As `cut_off` in index/beam.hpp.
  double beam_limit(const double* distances, int children, int level) {
    const int sampled = (children + kBeamStride - 1) / kBeamStride;
    const Index rank = tree_.beam_width(level) / kBeamStride + 1;
    if (rank > sampled) return kInf;
    __syncthreads();
    const double radius = radius_holding(team_, distances, sampled, kBeamStride, rank, rank, kInf);
    double limit = 0;
    for (int i = thread() * kBeamStride; i < children; i += threads() * kBeamStride)
      if (distances[i] <= radius) limit = max(distances[i], limit);
    return team_.largest(limit);
  }

  Team& team_;
  const Tree& tree_;
  int *const leaves_, *const nodes_;  // the children kept on even levels, and on odd ones
  double* const distances_;
};

class Nearest {
 public:
  static constexpr int kThreads = 256, kBlocks = 4;
  struct Job {
    Data data;
    Sites sites;
    int k, needed;      // held-out rows are dropped as long as `needed` rows remain
    Index* rows;        // [site][k], nearest first; -1 for none
    double* distances;  // the same, squared; null if not wanted
  };

  Nearest(Team& team, const Job& job) : job_(job), finder_(team, job.data, job.sites, job.k) {}

  void run(Index site) {
    finder_.query.aim(site, [&](int k) { return job_.sites.X[site * job_.sites.dim + k]; });
    finder_.find(kHeldOut, job_.data.tree.beam_serves(job_.k), [](int) { return true; });
    const Collector& found = finder_.found;
    for (int i = thread(); i < job_.k; i += threads()) {
      const double distance = i < found.size ? found.distances[i] : kInf;
      const bool listed = i < job_.needed ? distance <= kHeldOut : distance < kHeldOut;
      job_.rows[site * job_.k + i] = listed ? found.rows[i] : -1;
      if (job_.distances) job_.distances[site * job_.k + i] = distance;
    }
  }

 private:
  const Job& job_;
  Finder finder_;
};

}  // namespace lagp
