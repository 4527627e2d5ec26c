// The arguments that most routines share.
#pragma once

#include "bindings/arguments.hpp"
#include "search/candidates.hpp"

namespace lagp {

// Their product fits the 32-bit counts of the searches.
constexpr int kLargestDesign = 2000, kLargestPool = 1 << 20;

template <class Body>
void without_gil(Body body) {
  nb::gil_scoped_release release;
  body();
}

struct Call : Arguments {
  Call(nb::handle py_data, nb::handle py_sites)
      : data(Arguments::data(py_data)), sites(Arguments::sites(py_sites, data)) {}

  void check_sizes(int n0, int size, int pool) const {
    require(1 <= n0 && n0 <= size && size <= pool && pool <= data.tree.rows,
            "Sizes must satisfy 1 <= n0 <= n <= n_candidates <= rows.");
    require(size <= kLargestDesign && pool <= kLargestPool, "n or n_candidates is too large.");
  }

  void read_design(nb::handle source) {
    design = rows(source, "design", {sites.count, kAny}, data.tree.rows);
    require(size(1) >= 1 && size(1) <= kLargestDesign, "A design needs from 1 to 2,000 rows.");
    n = int(size(1));
  }

  RowLists read_lists(nb::handle source, const char* name, Index count, Index lowest) {
    if (source.is_none()) return {};
    const Index* values = rows(source, name, {sites.count, count}, data.tree.rows, lowest);
    require(size(1) <= kLargestPool / 2, "Too many rows are listed for a site.");
    return {values, int(size(1))};
  }

  const Data data;
  const Sites sites;
  const Index* design = nullptr;
  int n = 0;
};

}  // namespace lagp
