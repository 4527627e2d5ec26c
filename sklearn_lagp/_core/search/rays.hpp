// Search along rays (Gramacy and Haaland, section 4): choose starts, search each ray, and snap the
// best point to an unused row near it.
#pragma once

#include "search/ray_lanes.hpp"
#include "search/snap.hpp"

namespace lagp {

template <class Shared>
class RaySearch {
 public:
  RaySearch(const Data& data, const Sites& sites, const RayOptions& options, int width)
      : data_(data), sites_(sites), options_(options), width_(width),
        near_(int(std::min<Index>(data.tree.rows,
                                  options.n + options.rays + Index(std::sqrt(options.n))))),
        group_(kLanes / width_), lanes_(data, sites, options.n, width_, group_.data()),
        finder_(data, sites, std::max(near_, options.pool)), snap_(data, sites, options.snaps) {
    while (options.pool && pools_.size() < group_.size())
      pools_.emplace_back(data, sites, std::max(near_, options.pool));
  }

  void run(Index* design) {
    const int size = int(group_.size()), n0 = options_.n0;
    for (Index first = 0; first < sites_.count; first += size) {
      for (int b = 0; b < size; ++b) begin(b, first + b);
      lanes_.begin();
      for (int j = 0; j < options_.n; ++j) {
        if (j > 0) lanes_.extend(j - 1);
        for (RaySite& site : group_) site.choose_starts(j < n0 ? 1 : j - n0 + 1, options_.rays);
        for (int ray = 0; j >= n0 && ray < options_.rays; ray += width_) lanes_.shoot(ray, j);
        int most = 0;
        for (int b = 0; b < size; ++b) most = std::max(most, list_choices(b));
        for (int i = 0; most > 1 && i < most; i += width_) lanes_.score_choices(i, j);
        for (RaySite& site : group_) site.accept();
      }
      for (const RaySite& site : group_)
        std::copy(site.used.begin(), site.used.end(), design + site.index * options_.n);
    }
  }

 private:
  void begin(int b, Index index) {
    RaySite& site = group_[b];
    if (index >= sites_.count) {  // spare lanes repeat the last site
      site = group_[b - 1];
      return;
    }
    site.index = index;
    site.used.clear(), site.unused.clear(), site.passed.clear();
    site.stretch.resize(sites_.dim);
    fill_stretch(sites_, index, site.stretch.data());
    const std::vector<Neighbour>& found = finder_.find(index, near_, options_.n);
    for (int i = 0; i < std::min(near_, int(found.size())); ++i)
      site.unused.push_back(found[i].row);
    if (options_.first.count)
      site.put_first(options_.first.rows + index * options_.n0, options_.n0);
    if (options_.pool) pools_[b].gather(index, found);
  }

  // Lists the rows that a site may add, and counts them: the best ray's start, unless a point
  // further on was better, and then the rows near that.
  int list_choices(int b) {
    RaySite& site = group_[b];
    site.choices.clear();
    if (b > 0 && site.index == group_[b - 1].index)
      site.choices = group_[b - 1].choices;
    else if (site.best_step > 0)
      for (const Neighbour& found : snap_.find(site, options_.pool ? &pools_[b] : nullptr))
        site.choices.push_back({0, found.row});
    if (site.choices.empty()) site.choices.push_back({0, site.start(site.best_ray)});
    return int(site.choices.size());
  }

  const Data& data_;
  const Sites& sites_;
  const RayOptions options_;
  const int width_, near_;  // lanes a site; rows that a site's rays may start from
  std::vector<RaySite> group_;
  RayLanes<Shared> lanes_;
  NeighbourFinder finder_;
  Snap snap_;
  std::vector<Candidates> pools_;
};

// design is [site][n].
inline void ray_search(const Data& data, const Sites& sites, const RayOptions& options,
                       Index* design) {
  int width = 1;
  while (width < std::min(options.rays, kLanes)) width *= 2;
  if (width == kLanes)
    RaySearch<double>(data, sites, options, width).run(design);
  else
    RaySearch<Vec>(data, sites, options, width).run(design);
}

}  // namespace lagp
