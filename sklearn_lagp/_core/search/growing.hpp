// ALC search over a pool that grows along rays. The pool starts with the site's nearest rows. Every
// few steps, rays run outward through some of its rows, and rows near their best points join it.
// Those come from the index's leaf at each point, which is found far faster than the nearest rows.
#pragma once

#include "search/alc.hpp"
#include "search/ray_lanes.hpp"

namespace lagp {

template <class K>
class GrowingSearch {
 public:
  GrowingSearch(const Data& data, const Sites& sites, const GrowthOptions& options)
      : data_(data), sites_(sites), options_(options), finder_(data, sites, options.pool),
        extras_(data, options.extra), pool_(data, sites, room()), alc_(pool_, room(), options.n),
        lanes_(data, sites, options.n, kLanes, &site_), pooled_(data.tree.rows), point_(sites.dim) {
    site_.stretch.resize(sites.dim);
  }

  // design is [n].
  void run(Index site, Index* design) {
    const int n0 = options_.n0, n = options_.n;
    site_.index = site, site_.used.clear();
    fill_stretch(sites_, site, site_.stretch.data());
    pool_.gather(site, extras_.append(site, finder_.find(site, n, n)));
    mark_pool(true), lanes_.begin(), alc_.begin();
    for (int j = 0; j < n; ++j) {
      if (options_.grows_before(j)) grow(design, j);
      const int c = pool_.choose(design, j, n0);
      if (j < n - 1) alc_.add(c, j);
    }
    mark_pool(false);
  }

  // As a visitor of a leaf. Held-out rows lie beyond the bound.
  const double bound = kHeldOut / 2;
  Index leaves_scanned = 0;

  void offer(const Block& distance, Index slot) {
    size_t size = in_leaf_.size();
    in_leaf_.resize(size + kTileRows);
    for (int i = 0; i < std::min<Index>(kTileRows, data_.tree.rows - slot); ++i) {
      const Neighbour found{distance[i / kLanes][i % kLanes], data_.row_at(slot + i)};
      in_leaf_[size] = found, size += found.distance <= bound && !pooled_[found.row];
    }
    in_leaf_.resize(size);
  }

 private:
  struct Peak {
    double score, step;  // the step is in distances from the site to the ray's start
    Index start;
    Index leaf = -1;  // of the index, at that point, once it is known
  };

  int room() const {
    return options_.pool + options_.extra.count +
           options_.rounds() * (options_.peaks * options_.each + kTileRows);
  }

  void mark_pool(bool pooled) {
    for (int c = 0; c < pool_.size(); ++c) pooled_[pool_.row(c)] = pooled;
  }

  // The design has j rows.
  void grow(const Index* design, int j) {
    for (int i = int(site_.used.size()); i < j; ++i)
      site_.used.push_back(design[i]), lanes_.extend(i);
    fresh_.clear();
    int taken = 0;
    std::vector<Peak> found = peaks(j);
    // The waits for these leaves overlap.
    for (int p = 0; p < std::min(options_.peaks, int(found.size())); ++p) ask_for_leaf(found[p]);
    for (Peak& peak : found)
      if (taken < options_.peaks) taken += take_rows(peak);
    if (fresh_.empty()) return;
    const int tiles = pool_.tiles;
    pool_.append(fresh_), alc_.catch_up(tiles, j);
  }

  // Of the rays on which some point beats the start, best first.
  std::vector<Peak> peaks(int j) {
    site_.starts = alc_.best_rows(options_.rays_from_best());
    for (int r = 0; r < options_.rays_from_near(); ++r)
      site_.starts.push_back(pool_.row(options_.near_start(j, r)));
    const int rays = int(site_.starts.size());
    std::vector<Peak> found;
    for (int first = 0; first < rays; first += kLanes) {
      const auto [scores, steps] = lanes_.search(first, j);
      for (int lane = 0; lane < std::min(kLanes, rays - first); ++lane)
        if (steps[lane] > 0)
          found.push_back({scores[lane], steps[lane], site_.start(first + lane)});
    }
    std::stable_sort(found.begin(), found.end(), [](Peak a, Peak b) { return a.score > b.score; });
    return found;
  }

  const double* point_of(const Peak& peak) {
    const double* start = data_.X + peak.start * sites_.dim;
    for (int k = 0; k < sites_.dim; ++k)
      point_[k] = sites_.along_ray(site_.index, start, peak.step, k);
    return point_.data();
  }

  void ask_for_leaf(Peak& peak) {
    peak.leaf = locate(data_.tree, point_of(peak));
    prefetch_child(data_.tree, 0, peak.leaf);
    for (int i = 0; i < kLeaf; i += 8)
      __builtin_prefetch(data_.tree.order + std::min(peak.leaf * kLeaf + i, data_.tree.rows));
  }

  // Lists the rows of the leaf at a peak that are nearest to it and new, and returns whether any
  // are.
  bool take_rows(Peak& peak) {
    if (peak.leaf < 0) ask_for_leaf(peak);
    const Query query = query_of(sites_, site_.index, point_of(peak), site_.stretch.data());
    in_leaf_.clear();
    query.stretch ? scan_leaf<true>(data_.tree, query, peak.leaf, *this)
                  : scan_leaf<false>(data_.tree, query, peak.leaf, *this);
    drop_far_rows();
    const auto end = in_leaf_.begin() + std::min<size_t>(options_.each, in_leaf_.size());
    std::nth_element(in_leaf_.begin(), end, in_leaf_.end());
    in_leaf_.erase(end, in_leaf_.end());
    for (const Neighbour& each : in_leaf_) {
      pooled_[each.row] = true, fresh_.push_back({kInf, each.row});
      data_.prefetch(each.row);
    }
    return !in_leaf_.empty();
  }

  // Those to which `each` others are strictly nearer. Counting takes no branch, as sorting does.
  void drop_far_rows() {
    Vec distances[kLeaf / kLanes] = {};
    Mask nearer[kLeaf / kLanes] = {};
    const int count = int(in_leaf_.size());
    for (int i = 0; i < count; ++i) distances[i / kLanes][i % kLanes] = in_leaf_[i].distance;
    for (const Neighbour& other : in_leaf_)
      for (int v = 0; v < kLeaf / kLanes; ++v) nearer[v] -= other.distance < distances[v];
    int kept = 0;
    for (int i = 0; i < count; ++i)
      in_leaf_[kept] = in_leaf_[i], kept += nearer[i / kLanes][i % kLanes] < options_.each;
    in_leaf_.resize(kept);
  }

  const Data& data_;
  const Sites& sites_;
  const GrowthOptions options_;
  NeighbourFinder finder_;
  ExtraRows extras_;
  Candidates pool_;
  AlcSearch<K> alc_;
  RaySite site_;
  RayLanes<double> lanes_;
  std::vector<bool> pooled_;  // [row]
  std::vector<Neighbour> in_leaf_, fresh_;
  std::vector<double> point_;  // [column]
};

}  // namespace lagp
