// Turns Python arguments into the core's views, checking every shape and index on the way.
#pragma once

#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>
#include <nanobind/stl/string.h>

#include <new>
#include <string>
#include <vector>

#include "problem/problem.hpp"

namespace lagp {

namespace nb = nanobind;
using Shape = std::initializer_list<Index>;
constexpr Index kAny = -1;

inline void require(bool condition, const char* message) {
  if (!condition) throw std::invalid_argument(message);
}

// A new NumPy array, aligned to a cache line. With `wanted` false, None and a null pointer.
template <class T>
struct Output {
  explicit Output(Shape shape, bool wanted = true) {
    if (!wanted) return;
    const std::vector<size_t> sizes(shape.begin(), shape.end());
    size_t count = 1;
    for (size_t size : sizes) count *= size;
    data = static_cast<T*>(::operator new(count * sizeof(T) + 1, std::align_val_t(64)));
    nb::capsule owner(data, [](void* p) noexcept { ::operator delete(p, std::align_val_t(64)); });
    array = nb::cast(nb::ndarray<nb::numpy, T>(data, sizes.size(), sizes.data(), owner));
    if (std::is_integral_v<T>) array = array.attr("view")("int64");  // not its twin, long long
  }

  T* data = nullptr;
  nb::object array = nb::none();
};

// Keeps the arrays it has read alive for as long as it lives.
class Arguments {
 public:
  using Array = nb::ndarray<nb::ro, nb::c_contig, nb::device::cpu>;

  template <class T = double>
  const T* array(nb::handle source, const char* name, Shape shape) {
    Array found;
    bool fits = nb::try_cast(source, found, false) && found.is_valid() &&
                found.dtype() == nb::dtype<T>() && found.ndim() == shape.size() &&
                reinterpret_cast<std::uintptr_t>(found.data()) % alignof(T) == 0;
    for (size_t axis = 0; fits && axis < shape.size(); ++axis)
      fits = shape.begin()[axis] == kAny || shape.begin()[axis] == Index(found.shape(axis));
    if (!fits) refuse(name, shape, std::is_integral_v<T> ? "int64" : "float64");
    held_.push_back(found);
    return static_cast<const T*>(found.data());
  }

  // The length of an axis of the array read last.
  Index size(int axis) const { return Index(held_.back().shape(axis)); }

  static Kernel kernel(nb::handle name) {
    for (size_t i = 0; i < std::size(kKernelNames); ++i)
      if (name.equal(nb::str(kKernelNames[i]))) return Kernel(i);
    throw std::invalid_argument("Unknown kernel " + std::string(nb::repr(name).c_str()) + ".");
  }

  Tree empty_tree(nb::handle X, const double*& values) {
    values = array(X, "X", {kAny, kAny});
    require(size(0) > 0 && size(1) > 0 && size(1) <= kMostColumns,
            "X needs at least one row, and from 1 to 100,000 columns.");
    return Tree(size(0), int(size(1)));
  }

  Data data(nb::handle source) {
    const double* X;
    Tree tree = empty_tree(source.attr("X"), X);
    const nb::object index = source.attr("index");
    tree.order = array<Index>(index.attr("order"), "index.order", {tree.rows});
    tree.leaves = array(index.attr("leaves"), "index.leaves", {tree.leaf_count, tree.dim, kLeaf});
    tree.boxes = array(index.attr("boxes"), "index.boxes", {tree.node_count, tree.dim, 2, kFan});
    if (nb::cast<bool>(source.attr("approximate")) && !index.attr("centroids").is_none()) {
      tree.centroids =
          array(index.attr("centroids"), "index.centroids", {tree.node_count, tree.dim, kFan});
      tree.beam = nb::cast<Index>(index.attr("beam"));
    }
    const auto optional = [&](const char* name) {
      const nb::object value = source.attr(name);
      return value.is_none() ? nullptr : array(value, name, {tree.rows});
    };
    const bool has_main = nb::cast<bool>(source.attr("has_main"));
    const Terms further = terms(source.attr("terms"), tree.dim);
    const Data out{tree,
                   X,
                   array(source.attr("y"), "y", {tree.rows}),
                   optional("weight"),
                   optional("known_noise"),
                   nb::cast<double>(source.attr("variance")),
                   has_main ? kernel(source.attr("kernel")) : Kernel::absent,
                   nb::cast<bool>(source.attr("constant_mean")),
                   further,
                   further.sills(has_main),
                   further.outputs > 1
                       ? array(source.attr("output_noise"), "output_noise", {further.outputs})
                       : nullptr};
    require(!out.known || out.variance > 0, "known_noise needs a positive process variance.");
    return out;
  }

  Sites sites(nb::handle source, const Data& data) {
    Sites out{};
    out.dim = data.tree.dim, out.place_dim = out.dim - data.is_joint();
    out.X = array(source.attr("X"), "sites.X", {kAny, out.dim});
    out.count = size(0);
    const nb::object theta = source.attr("theta");
    out.separable = nb::cast<int>(nb::getattr(theta, "ndim", nb::int_(1))) == 2;
    out.theta = out.separable ? array(theta, "theta", {out.count, out.dim})
                              : array(theta, "theta", {out.count});
    out.nugget = array(source.attr("nugget"), "nugget", {out.count});
    out.gap_centre = array(source.attr("gap_centre"), "gap_centre", {out.count, out.dim});
    out.gap = array(source.attr("gap"), "gap", {out.count});
    require(within(out.theta, out.count * (out.separable ? out.dim : 1), 1e-300, 1e300),
            "Every theta must be positive and finite.");
    require(within(out.nugget, out.count, 0.0, 1e300),
            "Every nugget must be finite and at least 0.");
    require(within(out.X, out.count * out.dim, -1e300, 1e300), "Every site must be finite.");
    return out;
  }

  // With `lowest` -1, that number may stand for no row.
  const Index* rows(nb::handle source, const char* name, Shape shape, Index count,
                    Index lowest = 0) {
    const Index* out = array<Index>(source, name, shape);
    if (!within<Index>(out, Index(held_.back().size()), lowest, count - 1))
      throw std::invalid_argument(std::string(name) + " must hold row numbers from 0 to " +
                                  std::to_string(count - 1) + ".");
    return out;
  }

  Terms terms(nb::handle source, int dim) {
    Terms out;
    for (nb::handle term : source) {
      const int first = out.factor_count();
      for (nb::handle factor : term.attr("factors")) {
        const nb::object name = factor.attr("kernel");
        const double* ratio = array(factor.attr("ratio"), "ratio", {dim});
        require(within(ratio, dim, 0.0, 1e300), "A factor's ratios must be finite and at least 0.");
        const int t = int(out.terms.size());
        if (name.equal(nb::str("coregion")))
          out.factors.push_back({Kernel::coregion, ratio, t, table(factor, out.outputs)});
        else
          out.factors.push_back(
              {name.equal(nb::str("same")) ? Kernel::same : kernel(name), ratio, t});
      }
      const double share = nb::cast<double>(term.attr("share"));
      require(within(&share, 1, 0.0, 1e100), "A term's share must be finite and at least 0.");
      require(out.factor_count() > first, "A term needs at least one factor.");
      out.terms.push_back({share, first, out.factor_count()});
    }
    out.prepare(dim);
    return out;
  }

 private:
  static constexpr Index kMostColumns = 100000;  // keeps offsets within a leaf in 32 bits
  static constexpr Index kMostOutputs = 1000;    // and those within a table

  // Also sets the number of outputs, which all tables share.
  const double* table(nb::handle factor, int& outputs) {
    const Index known = outputs > 1 ? outputs : kAny;
    const double* values = array(factor.attr("table"), "table", {known, known});
    require(size(0) == size(1) && size(0) > 1 && size(0) <= kMostOutputs &&
                within(values, size(0) * size(1), -1e100, 1e100),
            "A table must be square and finite, with 2 to 1,000 outputs.");
    outputs = int(size(0));
    return values;
  }

  template <class T>
  static bool within(const T* values, Index count, T low, T high) {
    return std::all_of(values, values + count, [&](T x) { return x >= low && x <= high; });
  }

  [[noreturn]] static void refuse(const char* name, Shape shape, const char* type) {
    std::string sizes;
    for (Index size : shape)
      sizes += (sizes.empty() ? "" : ", ") + (size == kAny ? "any" : std::to_string(size));
    throw std::invalid_argument(std::string(name) + " must be a C-contiguous " + type +
                                " array of shape (" + sizes + ").");
  }

  std::vector<Array> held_;
};

}  // namespace lagp
