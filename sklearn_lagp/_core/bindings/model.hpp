// The steps of a prediction that come before and after the GPs. _native.pyi documents them.
#pragma once

#include <nanobind/stl/pair.h>
#include <nanobind/stl/vector.h>

#include "bindings/call.hpp"
#include "model/finish.hpp"
#include "model/units.hpp"

// nanobind knows classes by name, so those of each instruction set need a namespace of their own.
namespace lagp::LAGP_MODULE {

// An array that is changed in place.
using Table = nb::ndarray<double, nb::ndim<2>, nb::c_contig, nb::device::cpu>;
using Row = nb::ndarray<const double, nb::ndim<1>, nb::device::cpu>;

inline int column(nb::handle number, int dim) {
  const int k = nb::cast<int>(number);
  require(0 <= k && k < dim, "A column number is out of range.");
  return k;
}

inline void py_standardise(Table X, Row centre, Row width, double cap, double grid) {
  require(centre.size() == X.shape(1) && width.size() == X.shape(1) && cap > 0,
          "There must be a centre and a width for each column, and a positive cap.");
  without_gil([&] {
    for (size_t i = 0; i < X.shape(0); ++i)
      for (size_t k = 0; k < X.shape(1); ++k)
        X(i, k) = standardised(X(i, k), centre(k), width(k), cap, grid);
  });
}

// What is read once from a model, so that a call for one site need not read it again.
class LastStep : Arguments {
 public:
  LastStep(int columns, nb::handle calibration, nb::handle guards)
      : dim(columns), finish(read(calibration, read_guards(guards))) {}

  nb::object operator()(nb::handle py_fields, nb::handle sites, Table slopes) const {
    Arguments given;
    const double* X = given.array(sites, "sites", {kAny, dim});
    const Index m = given.size(0);
    const double* fields = given.array(py_fields, "fields", {kFields, m});
    double* gradient = slopes.data();
    require(!gradient || (Index(slopes.shape(0)) == m && int(slopes.shape(1)) == dim),
            "The gradient must have the shape of the sites.");
    Output<double> out({4, m});
    without_gil([&] {
      for (Index i = 0; i < m; ++i) {
        const auto field = [&](Field f) { return fields[f * m + i]; };
        const auto found = finish(field, X + i * dim, dim);
        for (int f = 0; f < 3; ++f) out.data[f * m + i] = found[f];
        out.data[3 * m + i] = field(kJittered);
        if (gradient && found[0] != field(kMean))  // the guards hold the mean level there
          std::fill_n(gradient + i * dim, dim, 0.0);
      }
    });
    return out.array;
  }

 private:
  const int dim;
  const Finish finish;

  static Finish read(nb::handle from, std::optional<Guards> guards) {
    const nb::object curves = from.attr("curves")();
    const double share = nb::cast<double>(from.attr("ceiling"));
    const bool capped = guards && share < kInf;
    return {read_curve(curves[0]),
            read_curve(curves[1]),
            read_curve(curves[2]),
            read_curve(curves[3]),
            nb::cast<double>(from.attr("noise_factor")),
            capped ? std::pow(share * (guards->highest - guards->lowest), 2) : kInf,
            guards};
  }

  static Curve read_curve(nb::handle from) {
    const Curve out{nb::cast<std::vector<double>>(from[0]), nb::cast<std::vector<double>>(from[1])};
    require(!out.knots.empty() && out.knots.size() == out.values.size(),
            "A curve needs a value for each knot.");
    return out;
  }

  std::optional<Guards> read_guards(nb::handle from) {
    if (from.is_none()) return std::nullopt;
    const auto [lowest, highest] = nb::cast<std::pair<double, double>>(from.attr("mean_limits"));
    const nb::object plane = from.attr("plane");
    Guards out{lowest,
               highest,
               array(from.attr("middle"), "middle", {dim}),
               array(from.attr("inverse_sides"), "inverse_sides", {dim}),
               plane.is_none() ? nullptr : array(plane, "plane", {dim + 1}),
               {},
               {},
               {}};
    for (nb::handle each : from.attr("novelties"))
      out.novelties.push_back({column(each.attr("column"), dim),
                               nb::cast<double>(each.attr("value")),
                               nb::cast<double>(each.attr("variance"))});
    for (nb::handle each : from.attr("between"))
      out.between.push_back(
          {column(each.attr("column"), dim), nb::cast<std::vector<double>>(each.attr("levels")),
           nb::cast<double>(each.attr("slope")), nb::cast<double>(each.attr("ceiling"))});
    if (!from.attr("blind").is_none())
      for (nb::handle each : from.attr("blind")) {
        const double* values = array(each, "blind", {dim + 2});
        out.blind.emplace_back(values, values + dim + 2);
      }
    return out;
  }
};

inline void bind_model(nb::module_& m) {
  m.attr("LEAST_VARIANCE") = kLeastVariance;
  m.def("standardise", py_standardise, nb::arg().noconvert(), nb::arg(), nb::arg(), nb::arg(),
        nb::arg());
  nb::class_<LastStep>(m, "LastStep")
      .def(nb::init<int, nb::handle, nb::handle>(), nb::arg(), nb::arg(), nb::arg().none())
      .def("__call__", &LastStep::operator(), nb::arg(), nb::arg(), nb::arg().noconvert().none());
}

}  // namespace lagp::LAGP_MODULE
