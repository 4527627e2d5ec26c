// What the kernels use of CUDA, for a C++ compiler. host.cpp runs them.
#include <math.h>
#include <stddef.h>

#define __global__
#define __shared__
#define __grid_constant__
#define __align__(bytes)
#define __launch_bounds__(...)
#define threadIdx host::axis(0)
#define blockDim host::axis(1)
#define blockIdx host::axis(2)
#define gridDim host::axis(3)

namespace host {

struct Axis {
  unsigned x;
};
[[gnu::pure]] Axis axis(int which);

// Each lane of a warp gives a value, and gets that of one lane, or one of these.
enum Combined { kBallot = 32, kMax, kSum };
unsigned long long exchange(unsigned long long value, int wanted);

template <class To, class From>
To bits_of(From from) {
  To to{};
  __builtin_memcpy(&to, &from, sizeof to < sizeof from ? sizeof to : sizeof from);
  return to;
}

// Returns what went wrong, or null.
const char* run(void (*kernel)(const void*, const void*), const void* job, const void* launch);

template <auto kernel, class Job, class Launch>
const char* run(void (*)(Job, Launch), const void* job, size_t job_size, const void* launch,
                size_t launch_size) {
  if (job_size != sizeof(Job) || launch_size != sizeof(Launch)) return "a record of the wrong size";
  const auto call = [](const void* a, const void* b) { kernel(*(const Job*)a, *(const Launch*)b); };
  return run(call, job, launch);
}

#define ENTRY(Worker, kernel)                                                                   \
  extern "C" const char* run_##kernel(const void* a, size_t size, const void* b, size_t of_b) { \
    if (blockDim.x > lagp::Worker::kThreads) return "too many threads";                         \
    return host::run<kernel>(kernel, a, size, b, of_b);                                         \
  }

}  // namespace host

int __syncthreads_or(int flag);
inline void __syncthreads() { __syncthreads_or(0); }
void __syncwarp();
bool __isShared(const void* address);
inline size_t __cvta_generic_to_shared(const void* address) { return size_t(address); }
inline void* __cvta_shared_to_generic(size_t address) { return (void*)address; }

template <class T>
T __shfl_sync(unsigned, T value, int lane) {
  return host::bits_of<T>(host::exchange(host::bits_of<unsigned long long>(value), lane));
}
template <class T>
T __shfl_xor_sync(unsigned mask, T value, int step) {
  return __shfl_sync(mask, value, (threadIdx.x % 32) ^ step);
}
inline unsigned __ballot_sync(unsigned, bool flag) { return host::exchange(flag, host::kBallot); }
inline bool __any_sync(unsigned mask, bool flag) { return __ballot_sync(mask, flag); }
inline unsigned __reduce_max_sync(unsigned, unsigned x) { return host::exchange(x, host::kMax); }
inline int __reduce_add_sync(unsigned, int x) { return host::exchange(x, host::kSum); }

inline long long __double_as_longlong(double x) { return host::bits_of<long long>(x); }
inline double __longlong_as_double(long long x) { return host::bits_of<double>(x); }
inline int __popc(unsigned x) { return __builtin_popcount(x); }
inline int __ffs(unsigned x) { return __builtin_ffs(x); }
#define rsqrt(x) (1 / sqrt(x))
