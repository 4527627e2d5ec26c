// The routines of a GP that observes derivatives.
#pragma once

#include "bindings/call.hpp"
#include "search/derivative_alc.hpp"

namespace lagp {

// Whether it is a `DerivativeKernel`, and not a tuple of terms.
inline bool has_directions(nb::handle kernel) { return nb::hasattr(kernel, "directions"); }

struct DerivativeCall : Arguments {
  explicit DerivativeCall(nb::handle source) : kernel(read_kernel(source)) {}

  // With `kinds`, they may have that further column.
  Points points(nb::handle source, const char* name, bool kinds) {
    const double* values = array(source, name, {kAny, kinds ? kAny : kernel.dim});
    require(size(1) == kernel.dim || size(1) == kernel.dim + 1,
            "Points need the kernel's columns, and at most one more.");
    return {values, size(0), kernel.dim, int(size(1))};
  }

  ObservedBasis basis(nb::handle source) {
    const Points centres = points(source, "centres", true);
    require(centres.count > 0, "There must be at least one centre.");
    return {kernel, centres};
  }

  const DerivativeKernel kernel;

 private:
  DerivativeKernel read_kernel(nb::handle source) {
    const double* directions = array(source.attr("directions"), "directions", {kAny, kAny});
    require(size(0) == size(1) && size(0) > 0 && size(0) <= kLargestDesign,
            "directions must be square, with 1 to 2,000 columns.");
    const int dim = int(size(0));
    const Terms own = terms(source.attr("terms"), dim);
    require(own.factor_count() == 1 && own.factors[0].kernel > Kernel::matern12 &&
                own.factors[0].kernel < Kernel::same,
            "The kernel must be one factor that has a derivative.");
    return {own.factors[0].kernel, own.factors[0].ratio, directions, dim};
  }
};

inline nb::object py_derivative_covariance(nb::handle kernel, nb::handle py_points,
                                           nb::handle centres) {
  DerivativeCall call(kernel);
  const ObservedBasis basis = call.basis(centres);
  const Points points = call.points(py_points, "points", true);
  Output<double> out({points.count, basis.count});
  without_gil([&] { basis.covariances(points, out.data); });
  return out.array;
}

inline nb::tuple py_derivative_expand(nb::handle kernel, nb::handle py_points, nb::handle centres,
                                      nb::handle py_beta, nb::handle py_root, bool with_explained,
                                      bool with_gradient) {
  DerivativeCall call(kernel);
  const ObservedBasis basis = call.basis(centres);
  const double* beta = call.array(py_beta, "beta", {basis.count});
  const double* root = call.array(py_root, "root", {basis.count, basis.count});
  const Points points = call.points(py_points, "points", false);
  const Index m = points.count;
  Output<double> mean({m}), squares({m}, with_explained), gradient({m, basis.dim}, with_gradient);
  without_gil([&] {
    basis.expand(beta, points, mean.data, gradient.data);
    if (with_explained) explained(basis, root, points.values, m, squares.data);
  });
  return nb::make_tuple(mean.array, squares.array, gradient.array);
}

// The variance of each kind of observation, without noise.
inline nb::object py_derivative_sills(nb::handle kernel) {
  const DerivativeCall call(kernel);
  Output<double> out({call.kernel.kinds});
  for (int kind = 0; kind < call.kernel.kinds; ++kind) out.data[kind] = call.kernel.variance(kind);
  return out.array;
}

// tr(P dK), and dK alpha as a column, for the log of each of the kernel's values. `rows` is a
// `Dataset` of observations, and P is the upper triangle of their precision.
inline nb::tuple py_derivative_traces(nb::handle kernel, nb::handle rows, nb::handle py_precision,
                                      nb::handle py_alpha) {
  DerivativeCall call(kernel);
  const Points points = call.points(rows.attr("X"), "X", true);
  const Index n = points.count, values = 2 * call.kernel.kinds;
  require(n > 0, "There must be at least one observation.");
  const double* noise = call.array(kernel.attr("learned_noise")(rows), "noise", {n});
  const double* precision = call.array(py_precision, "P", {n, n});
  const double* alpha = call.array(py_alpha, "alpha", {n});
  Output<double> traces({values}), products({n, values});
  without_gil([&] {
    likelihood_terms(call.kernel, points, noise, precision, alpha, traces.data, products.data);
  });
  return nb::make_tuple(traces.array, products.array);
}

// As `predict`, for a `DerivativePredictor` and each site's `near` rows. There is a weight for each
// kind of observation at each of those, and psi is scaled to their number.
inline nb::tuple py_derivative_alc(nb::handle predictor, nb::handle py_sites, nb::handle py_near,
                                   bool with_weights, bool with_gradient) {
  const nb::object kernel = predictor.attr("local");
  DerivativeCall call(kernel);
  const Data data = call.data(predictor.attr("data"));
  const Points sites = call.points(py_sites, "sites", false);
  const Index m = sites.count, dim = sites.dim, kinds = dim + 1, rows = data.tree.rows;
  require(data.tree.dim == dim, "The kernel and the rows must have the same columns.");
  const double* slopes =
      call.array(predictor.attr("rows").attr("gradient"), "gradient", {rows, dim});
  const double* nuggets = call.array(kernel.attr("nuggets"), "nuggets", {kinds});
  const Index* near = call.rows(py_near, "near", {m, kAny}, rows);
  const Index pool = call.size(1);
  const int n = nb::cast<int>(predictor.attr("size"));
  require(1 <= n && n <= 3 * kLargestDesign && 1 <= pool && pool <= kLargestDesign,
          "A design needs from 1 to 6,000 observations, at 1 to 2,000 rows.");
  Output<double> mean({m}), unexplained({m}), psi({m}), log_likelihood({m}), jitter({m});
  Output<double> weights({m, pool * kinds}, with_weights), gradient({m, dim}, with_gradient);
  without_gil([&] {
    DerivativeSearch search(call.kernel, data, slopes, nuggets, int(pool), n);
    for (Index i = 0; i < m; ++i) {
      const auto found = search.run(sites[i], near + i * pool,
                                    with_weights ? weights.data + i * pool * kinds : nullptr,
                                    with_gradient ? gradient.data + i * dim : nullptr);
      mean.data[i] = found.mean, unexplained.data[i] = found.unexplained, jitter.data[i] = 0;
      psi.data[i] = found.psi * double(pool) / found.size;
      log_likelihood.data[i] = -(found.size * std::log(found.psi + 1e-300) + found.log_det) / 2;
    }
  });
  return nb::make_tuple(mean.array, unexplained.array, psi.array, log_likelihood.array,
                        jitter.array, weights.array, gradient.array);
}

inline void bind_derivatives(nb::module_& m) {
  m.def("derivative_sills", py_derivative_sills);
  m.def("derivative_traces", py_derivative_traces);
  m.def("derivative_alc", py_derivative_alc);
}

}  // namespace lagp
