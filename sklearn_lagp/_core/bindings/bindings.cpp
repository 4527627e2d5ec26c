// The Python module. It is built once for each instruction set, as separate libraries, so that no
// code compiled for one can be linked into another. _native.pyi documents the functions.
#include <nanobind/stl/array.h>
#include <nanobind/stl/optional.h>

#include <map>

#include "bindings/derivatives.hpp"
#include "bindings/patches.hpp"
#include "gp/basis.hpp"
#include "gp/conditionals.hpp"
#include "gp/infer.hpp"
#include "gp/predict.hpp"
#include "index/build.hpp"
#include "index/maxmin.hpp"
#include "search/growing.hpp"
#include "search/mspe.hpp"
#include "search/rays.hpp"

namespace lagp {
namespace {

Prior read_prior(const std::array<double, 4>& values) {
  const Prior prior{values[0], values[1], values[2], values[3]};
  require(1e-300 <= prior.low && prior.low <= prior.high && prior.high <= 1e300,
          "Bounds must satisfy 0 < low <= high < infinity.");
  return prior;
}

Basis read_basis(Arguments& arguments, nb::handle terms, nb::handle centres) {
  const double* values = nullptr;
  const Tree shape = arguments.empty_tree(centres, values);
  return {arguments.terms(terms, shape.dim), values, shape.rows, shape.dim};
}

nb::tuple py_build_index(nb::handle X) {
  Arguments arguments;
  const double* values = nullptr;
  const Tree tree = arguments.empty_tree(X, values);
  require(
      std::all_of(values, values + tree.rows * tree.dim, [](double x) { return std::isfinite(x); }),
      "X must be finite.");
  Output<Index> order({tree.rows});
  Output<double> leaves({tree.leaf_count, tree.dim, kLeaf}),
      boxes({tree.node_count, tree.dim, 2, kFan});
  const auto poll = [] {
    nb::gil_scoped_acquire acquire;
    if (PyErr_CheckSignals() != 0) throw nb::python_error();
  };
  without_gil([&] { TreeBuilder(tree, values, poll).build(order.data, leaves.data, boxes.data); });
  return nb::make_tuple(order.array, leaves.array, boxes.array);
}

nb::object py_locate(nb::handle py_data, nb::handle points) {
  Arguments arguments;
  const Tree tree = arguments.data(py_data).tree;
  const double* x = arguments.array(points, "points", {kAny, tree.dim});
  const Index count = arguments.size(0);
  Output<Index> leaf({count});
  without_gil([&] {
    for (Index i = 0; i < count; ++i) leaf.data[i] = locate(tree, x + i * tree.dim);
  });
  return leaf.array;
}

void py_check(nb::handle data, nb::handle sites, nb::handle rows, Index lowest) {
  Call(data, sites).read_lists(rows, "rows", kAny, lowest);
}

nb::tuple py_nearest(nb::handle data, nb::handle sites, int k) {
  const Call call(data, sites);
  call.check_sizes(1, 1, k);
  Output<Index> rows({call.sites.count, k});
  Output<double> distances({call.sites.count, k});
  without_gil([&] { nearest(call.data, call.sites, k, rows.data, distances.data); });
  return nb::make_tuple(rows.array, distances.array);
}

nb::object py_exhaustive(nb::handle data, nb::handle sites, int n0, int n, int pool,
                         const std::string& criterion, nb::handle py_extra) {
  Call call(data, sites);
  const RowLists extra = call.read_lists(py_extra, "extra", kAny, -1);
  require(Index(pool) + extra.count <= kLargestPool, "There are too many candidates.");
  call.check_sizes(n0, n, pool);
  static const std::map<std::string, Screening> alc{{"alc", Screening::automatic},
                                                    {"plain-alc", Screening::never},
                                                    {"screened-alc", Screening::only}};
  require(alc.count(criterion) || criterion == "mspe" || criterion == "fisher",
          "Unknown criterion.");
  Output<Index> design({call.sites.count, n});
  without_gil([&] {
    with_main_kernel(call.data.kernel, [&](auto kernel) {
      using K = decltype(kernel);
      if (alc.count(criterion))
        return alc_search<K>(call.data, call.sites, n0, n, pool, extra, design.data,
                             alc.at(criterion));
      InformationSearch<K> search(call.data, call.sites, n, pool, extra, criterion == "fisher");
      for (Index i = 0; i < call.sites.count; ++i) search.run(i, n0, design.data + i * n);
    });
  });
  return design.array;
}

nb::object py_alc_among(nb::handle data, nb::handle sites, int n0, int n, nb::handle candidates) {
  Call call(data, sites);
  const RowLists lists = call.read_lists(candidates, "candidates", kAny, -1);
  require(0 <= n0 && 1 <= n && n <= kLargestDesign, "A design needs from 1 to 2,000 rows.");
  Output<Index> design({call.sites.count, n});
  without_gil([&] {
    with_main_kernel(call.data.kernel, [&](auto kernel) {
      alc_among<decltype(kernel)>(call.data, call.sites, n0, n, lists, design.data);
    });
  });
  return design.array;
}

nb::object py_rays(nb::handle data, nb::handle sites, int n0, int n, int rays, int snaps, int pool,
                   nb::handle py_first) {
  Call call(data, sites);
  call.check_sizes(n0, n, pool ? pool : n);
  const RowLists first = call.read_lists(py_first, "first", n0, 0);
  require(rays >= 1 && rays <= kLargestPool, "The number of rays is out of range.");
  require(snaps >= 1, "At least one row must be snapped to.");
  Output<Index> design({call.sites.count, n});
  without_gil(
      [&] { ray_search(call.data, call.sites, {n0, n, rays, snaps, pool, first}, design.data); });
  return design.array;
}

nb::object py_growing(nb::handle data, nb::handle sites, int n0, int n, int pool, int rays,
                      int period, int peaks, int each, nb::handle py_extra) {
  Call call(data, sites);
  const GrowthOptions options{n0,   n,      pool,  call.read_lists(py_extra, "extra", kAny, -1),
                              rays, period, peaks, each};
  call.check_sizes(n0, n, pool);
  require(rays >= 1 && rays <= kLargestPool, "The number of rays is out of range.");
  require(period >= 1 && peaks >= 1 && peaks <= 64 && each >= 1 && each <= kLeaf,
          "The pool's growth is out of range.");
  Output<Index> design({call.sites.count, n});
  without_gil([&] {
    with_main_kernel(call.data.kernel, [&](auto kernel) {
      GrowingSearch<decltype(kernel)> search(call.data, call.sites, options);
      for (Index i = 0; i < call.sites.count; ++i) search.run(i, design.data + i * n);
    });
  });
  return design.array;
}

nb::object py_infer_theta(nb::handle data, nb::handle sites, nb::handle design,
                          const std::array<double, 4>& prior, double tolerance, bool cubic) {
  Call call(data, sites);
  call.read_design(design);
  require(!call.sites.separable, "An isotropic theta cannot start from a separable one.");
  Output<double> theta({call.sites.count});
  without_gil([&] {
    infer_theta(call.data, call.sites, call.design, call.n, read_prior(prior), tolerance, cubic,
                theta.data);
  });
  return theta.array;
}

nb::object py_infer_jointly(nb::handle data, nb::handle sites, nb::handle design, bool separable,
                            const std::array<double, 4>& theta_prior,
                            const std::optional<std::array<double, 4>>& nugget_prior,
                            double tolerance) {
  Call call(data, sites);
  call.read_design(design);
  const int thetas = separable ? call.sites.dim : 1;
  require(thetas <= 1000, "separable=True takes at most 1,000 columns. Use separable=False.");
  Output<double> out({call.sites.count, thetas + 1});
  without_gil([&] {
    infer_jointly(call.data, call.sites, call.design, call.n, thetas, read_prior(theta_prior),
                  nugget_prior ? std::optional(read_prior(*nugget_prior)) : std::nullopt, tolerance,
                  out.data);
  });
  return out.array;
}

nb::tuple py_predict(nb::handle data, nb::handle sites, nb::handle design, bool with_weights,
                     bool with_gradient) {
  Call call(data, sites);
  call.read_design(design);
  const Index m = call.sites.count;
  Output<double> mean({m}), unexplained({m}), psi({m}), log_likelihood({m}), jitter({m});
  Output<double> weights({m, call.n}, with_weights), gradient({m, call.sites.dim}, with_gradient);
  without_gil([&] {
    predict(call.data, call.sites, call.design, call.n,
            {mean.data, unexplained.data, psi.data, log_likelihood.data, jitter.data, weights.data,
             gradient.data});
  });
  return nb::make_tuple(mean.array, unexplained.array, psi.array, log_likelihood.array,
                        jitter.array, weights.array, gradient.array);
}

nb::tuple py_conditionals(nb::handle terms, nb::handle X, nb::handle y, nb::handle learned,
                          nb::handle known, bool constant_mean, nb::handle py_rows,
                          nb::handle py_designs, bool with_slopes) {
  Arguments arguments;
  const double* x = nullptr;
  const Tree shape = arguments.empty_tree(X, x);
  const Sample sample{shape.dim,
                      x,
                      arguments.array(y, "y", {shape.rows}),
                      arguments.array(learned, "learned", {shape.rows}),
                      arguments.array(known, "known", {shape.rows}),
                      arguments.terms(terms, shape.dim),
                      constant_mean};
  const Index* rows = arguments.rows(py_rows, "rows", {kAny}, shape.rows);
  const Index m = arguments.size(0);
  const Index* designs = arguments.rows(py_designs, "design", {m, kAny}, shape.rows, -1);
  const Index n = arguments.size(1);
  require(n >= 1 && n <= kLargestDesign, "A design needs from 1 to 2,000 rows.");
  Conditionals found(sample, int(n));
  Output<double> moments({m, 2}), weights({m, n}), slopes({m, 2, found.derivatives}, with_slopes);
  without_gil([&] {
    for_each_group(m, [&](Group group) {
      found.run(rows, designs, group, moments.data, weights.data, slopes.data);
    });
  });
  return nb::make_tuple(moments.array, weights.array, slopes.array);
}

nb::object py_maxmin(nb::handle X, Index count) {
  Arguments arguments;
  const double* x = nullptr;
  const Tree shape = arguments.empty_tree(X, x);
  require(count >= 0 && count <= shape.rows, "The count must be from 0 to the number of rows.");
  Output<Index> order({count});
  without_gil([&] { maxmin_order(x, shape.rows, shape.dim, count, order.data); });
  return order.array;
}

nb::object py_correlation(nb::handle terms, nb::handle points, nb::handle centres, int factor) {
  if (has_directions(terms)) return py_derivative_covariance(terms, points, centres);
  Arguments arguments;
  const Basis basis = read_basis(arguments, terms, centres);
  require(factor < basis.terms.factor_count(), "The kernel has no such factor.");
  const double* x = arguments.array(points, "points", {kAny, basis.dim});
  const Index count = arguments.size(0);
  Output<double> out({count, basis.count});
  without_gil([&] { correlation_matrix(basis, x, count, factor, out.data); });
  return out.array;
}

nb::tuple py_expand(nb::handle terms, nb::handle points, nb::handle centres, nb::handle py_beta,
                    nb::handle py_root, bool with_explained, bool with_gradient) {
  if (has_directions(terms))
    return py_derivative_expand(terms, points, centres, py_beta, py_root, with_explained,
                                with_gradient);
  Arguments arguments;
  const Basis basis = read_basis(arguments, terms, centres);
  const double* beta = arguments.array(py_beta, "beta", {basis.count});
  const double* root = arguments.array(py_root, "root", {basis.count, basis.count});
  const double* x = arguments.array(points, "points", {kAny, basis.dim});
  const Index m = arguments.size(0);
  Output<double> mean({m}), squares({m}, with_explained), gradient({m, basis.dim}, with_gradient);
  without_gil([&] {
    expand(basis, beta, x, m, mean.data, gradient.data);
    if (with_explained) explained(basis, root, x, m, squares.data);
  });
  return nb::make_tuple(mean.array, squares.array, gradient.array);
}

// How many of baseline, AVX2 and AVX-512 this processor and operating system can run.
int supported_levels() {
#if defined(__x86_64__)
  if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma")) return 1;
  return __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
                 __builtin_cpu_supports("avx512vl")
             ? 3
             : 2;
#else
  return 1;
#endif
}

}  // namespace
}  // namespace lagp

#define DEFINE_MODULE(name) NB_MODULE(name, m)
DEFINE_MODULE(LAGP_MODULE) {
  using namespace lagp;
  m.attr("INDEX_LAYOUT") = kTreeLayout;
  nb::list kernels;
  for (const char* name : kKernelNames) kernels.append(name);
  m.attr("KERNELS") = nb::tuple(kernels);
  m.attr("HELD_OUT") = kHeldOut;
  m.attr("LARGEST_DESIGN") = kLargestDesign;
  m.attr("OUTPUT_SPACING") = kOutputSpacing;
  m.attr("SMALLEST_NOISE") = kSmallestNoise;
  m.def("supported_levels", supported_levels);
  m.def("build_index", py_build_index);
  m.def("locate", py_locate);
  m.def("check", py_check, nb::arg(), nb::arg(), nb::arg().none(), nb::arg());
  m.def("nearest", py_nearest);
  m.def("exhaustive", py_exhaustive, nb::arg(), nb::arg(), nb::arg(), nb::arg(), nb::arg(),
        nb::arg(), nb::arg("extra") = nb::none());
  m.def("alc_among", py_alc_among);
  m.def("rays", py_rays, nb::arg(), nb::arg(), nb::arg(), nb::arg(), nb::arg(), nb::arg(),
        nb::arg(), nb::arg("first") = nb::none());
  m.def("growing", py_growing, nb::arg(), nb::arg(), nb::arg(), nb::arg(), nb::arg(), nb::arg(),
        nb::arg(), nb::arg(), nb::arg(), nb::arg("extra") = nb::none());
  m.def("infer_theta", py_infer_theta, nb::arg(), nb::arg(), nb::arg(), nb::arg(), nb::arg(),
        nb::arg("cubic") = true);
  m.def("infer_jointly", py_infer_jointly, nb::arg(), nb::arg(), nb::arg(), nb::arg(), nb::arg(),
        nb::arg().none(), nb::arg());
  m.def("predict", py_predict);
  m.def("conditionals", py_conditionals);
  m.def("maxmin", py_maxmin);
  m.def("correlation", py_correlation, nb::arg(), nb::arg(), nb::arg(), nb::arg("factor") = -1);
  m.def("expand", py_expand);
  bind_derivatives(m);
  LAGP_MODULE::bind_model(m);
  LAGP_MODULE::bind_patches(m);
}
