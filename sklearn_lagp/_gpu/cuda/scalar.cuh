// What the core's headers find on a GPU in place of simd/ and of the standard library, which NVRTC
// lacks. A vector has one lane, and a std::vector is a view of memory that something else owns.
#pragma once

#define LAGP_GPU
#pragma nv_diag_suppress 1097  // GCC's attributes

namespace lagp {

using Index = long long;
using Vec = double;
using Mask = bool;
template <class V>
using Element = V;

constexpr int kWarp = 32;
constexpr unsigned kWholeWarp = 0xffffffffu;

#define kInf __longlong_as_double(0x7ffll << 52)  // NVRTC has no constant for it

using ::exp, ::log, ::sqrt;
inline double splat(double x) { return x; }
inline bool any(bool mask) { return __any_sync(kWholeWarp, mask); }  // so a warp stays in step
inline double abs(double x) { return fabs(x); }
inline double max(double a, double b) { return a > b ? a : b; }
inline double min(double a, double b) { return a < b ? a : b; }

inline double dot(const double* a, const double* b, int count) {
  double sum = 0;
  for (int i = 0; i < count; ++i) sum += a[i] * b[i];
  return sum;
}

namespace std {

using ::exp, ::expm1, ::log, ::sqrt, lagp::abs;
inline double pow(double x, int power) {
  double product = 1;
  for (int i = 0; i < power; ++i) product *= x;
  return product;
}

template <class T>
T min(T a, T b) {
  return b < a ? b : a;
}
template <class T>
T max(T a, T b) {
  return a < b ? b : a;
}
inline double clamp(double x, double low, double high) { return min(max(x, low), high); }

template <class T>
void swap(T& a, T& b) {
  const T first = a;
  a = b, b = first;
}

inline int count(const Index* from, const Index* end, Index value) {
  int found = 0;
  for (; from < end; ++from) found += *from == value;
  return found;
}

inline Index* remove(Index* from, Index* end, Index value) {
  Index* to = from;
  for (; from < end; ++from)
    if (*from != value) *to++ = *from;
  return to;
}

inline const double* upper_bound(const double* from, const double* end, double value) {
  while (from < end && !(value < *from)) ++from;
  return from;
}

template <class T, int N>
struct array {
  T items[N];
  T operator[](int i) const { return items[i]; }
};

template <class T>
struct optional {
  T value;
  bool present;
  explicit operator bool() const { return present; }
  const T* operator->() const { return &value; }
};

// Its owner leaves room for all that it may come to hold.
template <class T>
struct vector {
  T* items;
  size_t length;

  size_t size() const { return length; }
  bool empty() const { return !length; }
  T* begin() const { return items; }
  T* end() const { return items + length; }
  T& back() const { return items[length - 1]; }
  T& operator[](size_t i) const { return items[i]; }

  void clear() { length = 0; }
  void push_back(T item) { items[length++] = item; }
  void assign(const T* from, const T* to) { clear(), insert(items, from, to); }
  void insert(T* place, const T* from, const T* to) {
    for (T* item = end(); item-- > place;) item[to - from] = *item;
    for (length += to - from; from < to;) *place++ = *from++;
  }
  void erase(T* from, T* to) {
    while (to < end()) *from++ = *to++;
    length = from - items;
  }
};

}  // namespace std
}  // namespace lagp
