// The classes through which Python drives patches. _native.pyi documents them.
#pragma once

#include <nanobind/stl/array.h>
#include <nanobind/stl/tuple.h>

#include <mutex>

#include "bindings/model.hpp"
#include "patches/blend.hpp"

namespace lagp::LAGP_MODULE {

struct SolvedPatch {
  Patch patch;
  nb::object data;
};

inline nb::tuple py_solve_patches(nb::handle data, nb::handle sites, nb::handle design,
                                  nb::handle py_lines) {
  Call call(data, sites);
  call.read_design(design);
  const Index m = call.sites.count;
  const double* lines =
      py_lines.is_none() ? nullptr : call.array(py_lines, "lines", {m, call.n, call.sites.dim + 1});
  std::vector<Patch> patches;
  Output<double> evidence({3, m});
  without_gil([&] {
    patches = solve_patches(call.data, call.sites, call.design, call.n, lines, evidence.data);
  });
  nb::list out;
  for (Patch& patch : patches) out.append(SolvedPatch{std::move(patch), nb::borrow(data)});
  return nb::make_tuple(out, evidence.array);
}

// What is read once from a model, so that a call for one site need not read it again.
struct Patchwork : Arguments {
  Patchwork(nb::handle model_data, nb::handle py_tiling, nb::handle py_metric)
      : source(nb::borrow(model_data)), data(Arguments::data(source)), dim(data.tree.dim),
        tiling(read_tiling(py_tiling)), metric(array(py_metric, "metric", {dim})),
        tree(data, tiling) {}

  const nb::object source;
  const Data data;
  const int dim;
  const Tiling tiling;
  const double* metric;
  CellTree tree;
  std::mutex tree_in_use;

 private:
  Tiling read_tiling(nb::handle from) {
    Tiling out{{},
               nb::cast<double>(from.attr("margin")),
               nb::cast<int>(from.attr("most_rows")),
               nb::cast<int>(from.attr("splits"))};
    for (nb::handle axis : from.attr("axes")) {
      const auto get = [&](const char* name) {
        const double value = nb::cast<double>(axis.attr(name));
        require(std::isfinite(value), "An axis must be finite.");
        return value;
      };
      const Axis& added =
          out.axes.emplace_back(Axis{column(axis.attr("column"), dim), get("origin"), get("unit"),
                                     get("length"), get("low"), get("high")});
      require(added.unit > 0 && added.low <= 0 && added.high >= 1, "An axis must span the rows.");
    }
    require(!out.axes.empty() && out.margin > 0 && out.margin < 0.3 && out.most_rows > 0 &&
                out.splits >= 0,
            "The tiling is not valid.");
    return out;
  }
};

// A batch of sites, on its way from cells to predictions.
class Blend : Arguments {
 public:
  Blend(Patchwork& work, nb::handle sites, bool variance, bool with_gradient, bool apart)
      : work_(work), X_(array(sites, "sites", {kAny, work.dim})),
        cover(cover_sites(size(0), apart, with_gradient)), sums({kFields, cover.count}),
        gradient({cover.count, work.dim}, with_gradient), variance_(variance) {
    std::fill_n(sums.data, kFields * cover.count, 0.0);
    if (with_gradient) std::fill_n(gradient.data, cover.count * work.dim, 0.0);
  }

  nb::list keys() const {
    nb::list out;
    for (const Cover::Cell& cell : cover.cells)
      out.append(nb::bytes(cell.sides.data(), cell.sides.size() * sizeof(Side)));
    return out;
  }

  nb::tuple pairs() const {
    Index count = 0, i = 0;
    for (const Cover::Cell& cell : cover.cells) count += cell.pairs.size();
    Output<Index> cell({count}), site({count});
    Output<double> weight({count});
    for (size_t c = 0; c < cover.cells.size(); ++c)
      for (const Cover::Pair& pair : cover.cells[c].pairs)
        cell.data[i] = c, site.data[i] = pair.site, weight.data[i++] = pair.weight;
    return nb::make_tuple(cell.array, site.array, weight.array);
  }

  nb::object rows(const std::vector<size_t>& cells) const {
    const int most = work_.tiling.most_rows;
    Output<Index> out({Index(cells.size()), most});
    without_gil([&] {
      for (size_t i = 0; i < cells.size(); ++i) {
        auto found = work_.tiling.rows_near(work_.data, cover.cells.at(cells[i]).sides.data());
        std::sort(found.begin(), found.end());
        found.resize(most, -1);
        std::copy(found.begin(), found.end(), out.data + i * most);
      }
    });
    return out.array;
  }

  void add(const nb::list& solved) {
    std::vector<const Patch*> patches;
    for (nb::handle each : solved) {
      const SolvedPatch& found = nb::cast<const SolvedPatch&>(each);
      require(found.data.is(work_.source), "A patch was solved on other data.");
      patches.push_back(&found.patch);
    }
    require(added_ + patches.size() <= cover.cells.size(), "There are more patches than cells.");
    without_gil([&] {
      Blender blender(work_.data, work_.tiling, cover, X_, work_.metric,
                      {cover.count, sums.data, gradient.data, variance_});
      for (const Patch* patch : patches) blender.add(cover.cells[added_++], *patch);
    });
  }

 private:
  Cover cover_sites(Index count, bool apart, bool with_slopes) {
    require(std::all_of(X_, X_ + count * work_.dim, [](double x) { return std::isfinite(x); }),
            "Every site must be finite.");
    nb::gil_scoped_release release;
    // A thread that finds the tree in use does not wait: it works its cells out afresh.
    const std::unique_lock lock(work_.tree_in_use, std::try_to_lock);
    std::optional<CellTree> own;
    CellTree& tree = lock ? work_.tree : own.emplace(work_.data, work_.tiling);
    return Cover(tree, work_.tiling, X_, count, work_.dim, apart, with_slopes);
  }

  Patchwork& work_;
  const double* X_;

 public:
  const Cover cover;
  const Output<double> sums, gradient;

 private:
  const bool variance_;
  size_t added_ = 0;
};

inline void bind_patches(nb::module_& m) {
  nb::set_leak_warnings(false);  // the cache of patches lives until the process ends
  nb::class_<SolvedPatch>(m, "Patch")
      .def("set_constants",
           [](SolvedPatch& solved, const std::array<double, kFields - kProcess>& values) {
             solved.patch.constants = values;
           });
  m.def("solve_patches", py_solve_patches, nb::arg(), nb::arg(), nb::arg(), nb::arg().none());
  nb::class_<Patchwork>(m, "Patchwork").def(nb::init<nb::handle, nb::handle, nb::handle>());
  nb::class_<Blend>(m, "Blend")
      .def(nb::init<Patchwork&, nb::handle, bool, bool, bool>(), nb::keep_alive<1, 2>())
      .def_prop_ro("count", [](const Blend& blend) { return blend.cover.count; })
      .def_prop_ro("sums", [](const Blend& blend) { return blend.sums.array; })
      .def_prop_ro("gradient", [](const Blend& blend) { return blend.gradient.array; })
      .def("keys", &Blend::keys)
      .def("pairs", &Blend::pairs)
      .def("rows", &Blend::rows)
      .def("add", &Blend::add);
}

}  // namespace lagp::LAGP_MODULE
