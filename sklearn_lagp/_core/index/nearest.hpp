// The k nearest rows of each site: exactly, unless the tree has a beam. Ties go to the lower row,
// whatever the tree's shape.
#pragma once

#include "index/beam.hpp"

namespace lagp {

// Collects rows in a buffer, and cuts it back to the best k whenever it fills.
class Collector {
 public:
  Collector(const Data& data, int k)
      : data_(data), k_(k), room_(k + k / 3 + 8), distance_(room_ + (kBlock + 2) * kLanes),
        slot_(distance_.size()) {}

  double bound = kHeldOut;
  Index leaves_scanned = 0;

  void reset(double radius) {
    bound = std::min(radius, kHeldOut), leaves_scanned = 0, size_ = 0,
    limit_ = radius < kHeldOut ? room_ : k_;
  }
  bool complete() const { return size_ >= k_; }

  void offer(const Block& distance, Index slot) {
    const Vec slots = double(slot) + per_lane([](int lane) { return lane; }), radius = splat(bound);
    double *distances = distance_.data(), *rows = slot_.data();
    int size = size_;
    for (int b = 0; b < kBlock; ++b)
      size += compress(at_most(distance[b], radius), distance[b], slots + b * kLanes,
                       distances + size, rows + size);
    size_ = size;
    if (size >= limit_) cut(), limit_ = room_;
  }

  // The k rows, in no order unless `sorted`.
  void finish(std::vector<Neighbour>& out, bool sorted) {
    if (!complete()) Data::damaged();
    cut();
    out.resize(k_);
    if (!sorted) {
      for (int i = 0; i < k_; ++i) out[i] = at(i);
      return;
    }
    // Each row's place is the number that come before it, which vectors count without a branch.
    for (int i = 0; i < k_; ++i) slot_[i] = double(at(i).row);
    store(&distance_[k_], splat(kNaN));
    for (int i = 0; i < k_; ++i) {
      Mask before{};
      for (int j = 0; j < k_; j += kLanes) {
        const Vec d = load(&distance_[j]);
        before -= (d < distance_[i]) | ((d == distance_[i]) & (load(&slot_[j]) < slot_[i]));
      }
      out[sum_of(before)] = {distance_[i], Index(slot_[i])};
    }
  }

 private:
  static constexpr int kEdge = 6;  // so few rows are sorted faster than counted

  struct Entry : Neighbour {
    double slot;
  };

  Neighbour at(int i) const { return {distance_[i], data_.row_at(Index(slot_[i]))}; }

  int count_within(double radius) const {
    Mask counts{};
    for (int i = 0; i < size_; i += kLanes) counts -= load(&distance_[i]) <= radius;
    return sum_of(counts);
  }

  static int sum_of(Mask counts) {
    int count = 0;
    for (int lane = 0; lane < kLanes; ++lane) count += int(counts[lane]);
    return count;
  }

  // Counting is cheap in vectors, so search for the radius by false position, or by bisection if
  // that is slow, and sort only the few rows at its edge.
  void cut() {
    store(&distance_[size_], splat(kNaN));
    Vec largest{}, smallest = splat(kHeldOut);
    for (int i = 0; i < size_; i += kLanes) {
      const Vec d = load(&distance_[i]);
      largest = d < kHeldOut ? max(d, largest) : largest, smallest = min(d, smallest);
    }
    double low = -1, high = kHeldOut, radius = 0, least = kHeldOut;
    for (int lane = 0; lane < kLanes; ++lane)
      radius = std::max(radius, largest[lane]), least = std::min(least, smallest[lane]);
    if (k_ == 1) high = least;
    for (int pass = 0, below = 0, within = size_;
         pass < 24 && within - below > kEdge && least < high; ++pass) {
      const int count = count_within(radius);
      (count < k_ ? low : high) = radius;
      (count < k_ ? below : within) = count;
      if (high == kHeldOut) break;
      const double aim = k_ + (count < k_ ? kEdge : -kEdge) / 3.0;
      const double share =
          pass < 6 ? std::clamp((aim - below) / (within - below), 0.02, 0.98) : 0.5;
      radius = std::max(low, least) + share * (high - std::max(low, least));
    }
    edge_.clear();
    int kept = 0;
    for (int i = 0; i < size_; i += kLanes) {
      const Vec d = load(&distance_[i]);
      const unsigned inside = at_most(d, splat(low));
      for (unsigned bits = at_most(d, splat(high)) & ~inside; bits; bits &= bits - 1)
        edge_.push_back({at(i + __builtin_ctz(bits)), slot_[i + __builtin_ctz(bits)]});
      kept += compress(inside, d, load(&slot_[i]), &distance_[kept], &slot_[kept]);
    }
    const auto last = edge_.begin() + (k_ - kept - 1);
    std::nth_element(edge_.begin(), last, edge_.end());
    for (auto row = edge_.begin(); row <= last; ++row, ++kept)
      distance_[kept] = row->distance, slot_[kept] = row->slot;
    bound = last->distance, size_ = k_;
  }

  const Data& data_;
  int k_, room_;              // rows wanted, and rows that the buffer holds
  int size_ = 0, limit_ = 0;  // rows in it, and the number at which it is next cut
  std::vector<double> distance_, slot_;
  std::vector<Entry> edge_;
};

// 1 / sqrt(theta) for each column at a site.
inline void fill_stretch(const Sites& sites, Index i, double* out) {
  for (int k = 0; k < sites.dim; ++k) out[k] = 1 / std::sqrt(sites.theta_of(i, k));
}

// Finds the neighbours of consecutive sites. What it carries from one to the next affects only the
// time taken: the last radius prunes from the start, and where a search reads more than the cache
// holds, a batch of sites shares one pass over the rows.
class NeighbourFinder {
 public:
  NeighbourFinder(const Data& data, const Sites& sites, int k)
      : data_(data), sites_(sites), k_(k), beam_(data.tree), collectors_(1, Collector(data, k)),
        stretch_(Index(kBatch) * sites.dim) {}

  // The neighbours of site i, the first `sorted` of them in order. Held-out rows are dropped as
  // long as `needed` rows remain.
  std::vector<Neighbour>& find(Index i, int sorted, int needed) {
    if (i < next_ || i >= batch_end_) start_batch(i);
    next_ = i + 1;
    Collector& collector = collectors_[i - batch_start_];
    for (double radius : {3 * radius_, kHeldOut}) {
      if (collector.complete()) break;
      collector.reset(radius);
      walk(&queries_[i - batch_start_], &collector, 1);
    }
    const bool counted = k_ <= std::min(kCounted, 8 * sorted);
    collector.finish(found_, counted);
    radius_ = collector.bound, leaves_scanned_ = collector.leaves_scanned;
    if (radius_ == kHeldOut || sorted >= k_) {
      if (!counted) std::sort(found_.begin(), found_.end());
      while (int(found_.size()) > needed && found_.back().distance == kHeldOut) found_.pop_back();
    } else if (!counted) {
      std::partial_sort(found_.begin(), found_.begin() + sorted, found_.end());
    }
    return found_;
  }

 private:
  static constexpr int kCachedValues = 1 << 15;  // a search that reads fewer finds them in cache
  static constexpr int kCounted = 256;           // so few rows are sorted faster by counting
  static constexpr int kBatchRows = 1 << 18;     // neighbours held for a batch

  void start_batch(Index first) {
    const Tree& tree = data_.tree;
    const bool shared = leaves_scanned_ * tree.dim * kLeaf > kCachedValues;
    const Index room = std::clamp(kBatchRows / k_, 1, kBatch);
    const int count = shared ? int(std::min(room, sites_.count - first)) : 1;
    batch_start_ = first, batch_end_ = first + count;
    for (int b = 0; b < count; ++b) {
      if (b == int(collectors_.size())) collectors_.emplace_back(data_, k_);
      double* stretch = &stretch_[Index(b) * sites_.dim];
      if (sites_.separable) fill_stretch(sites_, first + b, stretch);
      queries_[b] = query_of(sites_, first + b, sites_.X + (first + b) * sites_.dim, stretch);
      collectors_[b].reset(1.3 * radius_);
    }
    walk(queries_, collectors_.data(), count);
  }

  void walk(const Query* queries, Collector* collectors, int count) {
    data_.tree.beam_serves(k_) ? beam_.traverse(queries, collectors, count)
                               : traverse(data_.tree, queries, collectors, count);
  }

  const Data& data_;
  const Sites& sites_;
  const int k_;
  Beam beam_;
  std::vector<Collector> collectors_;
  std::vector<double> stretch_;
  Query queries_[kBatch];
  std::vector<Neighbour> found_;
  double radius_ = kHeldOut;
  Index leaves_scanned_ = 0, batch_start_ = 0, batch_end_ = 0, next_ = 0;
};

// rows and squared distances are [site][k], nearest first.
inline void nearest(const Data& data, const Sites& sites, int k, Index* rows, double* distances) {
  NeighbourFinder finder(data, sites, k);
  for (Index i = 0; i < sites.count; ++i)
    for (const Neighbour& found : finder.find(i, k, k))
      *rows++ = found.row, *distances++ = found.distance;
}

}  // namespace lagp
