// The block of threads that serves one site: its memory, and what its threads do together.
//
// All the threads of a block take the same path through every barrier, and each holds its own copy
// of a site's scalars. No atomics are used, so no result depends on the order in which they run.
#pragma once

#include "scalar.cuh"

namespace lagp {

inline int thread() { return threadIdx.x; }
inline int threads() { return blockDim.x; }
inline int lane() { return threadIdx.x % kWarp; }
inline int warp() { return threadIdx.x / kWarp; }
inline int warps() { return blockDim.x / kWarp; }

// Over each kWidth lanes.
template <int kWidth = kWarp, class T, class Combine>
T warp_reduce(T value, Combine combine) {
  for (int step = kWidth / 2; step; step /= 2)
    value = combine(value, __shfl_xor_sync(kWholeWarp, value, step));
  return value;
}

inline double warp_sum(double value) {
  return warp_reduce(value, [](double a, double b) { return a + b; });
}

#if __CUDA_ARCH__ >= 800
inline unsigned warp_max(unsigned value) { return __reduce_max_sync(kWholeWarp, value); }
inline int warp_count(int value) { return __reduce_add_sync(kWholeWarp, value); }
#else
inline unsigned warp_max(unsigned value) {
  return warp_reduce(value, [](unsigned a, unsigned b) { return a > b ? a : b; });
}
inline int warp_count(int value) {
  return warp_reduce(value, [](int a, int b) { return a + b; });
}
#endif

// An entrant in a search for the highest score. The lower `tie` wins among equals.
struct Entrant {
  unsigned long long key = 0;  // 0 for nobody
  unsigned tie = 0;
  int index = -1;

  // Any number that is at least 0 beats NaN.
  static Entrant of(double score, unsigned tie, int index) {
    return {score >= 0 ? __double_as_longlong(abs(score)) + 2ull : 1, tie, index};
  }
  bool beats(Entrant other) const { return key != other.key ? key > other.key : tie < other.tie; }
};

inline int winning_lane(Entrant own) {
  const unsigned high = own.key >> 32, low = unsigned(own.key);
  bool leads = warp_max(high) == high;
  leads &= warp_max(leads ? low : 0) == low;
  leads &= warp_max(leads ? ~own.tie : 0) == ~own.tie;
  return __ffs(__ballot_sync(kWholeWarp, leads)) - 1;
}

// The second argument of every kernel.
struct Launch {
  Index count;         // of the sites, which the blocks take in turn
  Index shared_bytes;  // that a block may use
  char* workspace;     // [block][workspace_bytes], for what does not fit there
  Index workspace_bytes;
  Index* needs;  // unless null, the kernel only reports here how much of each it would use
};

class Team {
 public:
  explicit Team(const Launch& launch) : launch_(launch), shared_(2 * warps() * sizeof(Entrant)) {}

  Index site = 0;  // that it serves

  // Room for so many values: in shared memory while that lasts.
  template <class T = double>
  T* take(Index count) {
    return count <= room_for<T>() ? take_shared<T>(count) : take_global<T>(count);
  }
  template <class T = double>
  Index room_for() const {
    return std::max<Index>(launch_.shared_bytes - shared_, 0) / Index(sizeof(T));
  }
  template <class T = double>
  T* take_shared(Index count) {
    return advance<T>(shared_memory(), shared_, count, sizeof(Entrant));
  }
  template <class T = double>
  T* take_global(Index count) {
    return advance<T>(launch_.workspace + blockIdx.x * launch_.workspace_bytes, global_, count,
                      kWarp * sizeof(double));
  }
  void report() const { launch_.needs[0] = shared_, launch_.needs[1] = global_; }

  // Each of the rest is also a barrier.

  // Combines one value from each warp, which all its lanes hold.
  template <class T, class Combine>
  T across_warps(T value, Combine combine) {
    const T* posted = post(value, 0);
    value = posted[0];
    for (int w = 1; w < warps(); ++w) value = combine(value, posted[w]);
    return value;
  }

  double sum(double value) {
    return across_warps(warp_sum(value), [](double a, double b) { return a + b; });
  }
  int count(int value) {
    return across_warps(warp_count(value), [](int a, int b) { return a + b; });
  }
  double largest(double value) {
    const auto larger = [](double a, double b) { return max(a, b); };
    return across_warps(warp_reduce(value, larger), larger);
  }

  // Gives the threads that want one a place each at the end of a list, in order.
  int place(bool wanted, int& size) {
    const unsigned votes = __ballot_sync(kWholeWarp, wanted);
    const int* posted = post(__popc(votes), 0);
    int own = size + __popc(votes & ((1u << lane()) - 1));
    for (int w = 0; w < warps(); ++w) own += w < warp() ? posted[w] : 0, size += posted[w];
    return own;
  }

  Entrant best(Entrant own) {
    const Entrant* posted = post(own, winning_lane(own));
    return posted[winning_lane(posted[lane() < warps() ? lane() : 0])];
  }

  // The best of `entrant(i)` for i below `count`, among those that any `last` beats.
  template <class EntrantOf>
  Entrant next_best(int count, Entrant last, EntrantOf entrant) {
    Entrant own;
    for (int i = thread(); i < count; i += threads())
      if (const Entrant each = entrant(i); each.beats(own) && (!last.key || last.beats(each)))
        own = each;
    return best(own);
  }

 private:
  static char* shared_memory() {
    extern __shared__ __align__(16) char lagp_shared[];
    return lagp_shared;
  }

  template <class T>
  static T* advance(char* base, Index& used, Index count, Index unit) {
    T* start = reinterpret_cast<T*>(base + used);
    used += (count * Index(sizeof(T)) + unit - 1) / unit * unit;
    return start;
  }

  // The value of one lane of each warp. Two boards take turns, so that one barrier is enough: none
  // is written again until all the threads have passed the barrier of the other.
  template <class T>
  const T* post(T value, int from) {
    board_ = warps() * sizeof(Entrant) - board_;
    T* posted = reinterpret_cast<T*>(shared_memory() + board_);
    if (lane() == from) posted[warp()] = value;
    __syncthreads();
    return posted;
  }

  const Launch& launch_;
  Index shared_, global_ = 0;  // the bytes taken
  int board_ = 0;
};

// Calls body(values), compiled once more for shared memory, whose own instructions are faster.
template <class Body>
void wherever(double* values, Body body) {
  if (__isShared(values))
    body(static_cast<double*>(__cvta_shared_to_generic(__cvta_generic_to_shared(values))));
  else
    body(values);
}

// A worker's constructor takes its memory from the team, and touches none of it. No part of a
// worker may point to another, or the compiler keeps it all in local memory instead of registers.
template <class Worker>
void serve(const typename Worker::Job& job, const Launch& launch) {
  Team team(launch);
  Worker worker(team, job);
  if (launch.needs) {
    if (thread() == 0) team.report();
    return;
  }
  for (team.site = blockIdx.x; team.site < launch.count; team.site += gridDim.x) {
    worker.run(team.site);
    __syncthreads();
  }
}

}  // namespace lagp

#define LAGP_KERNEL(Worker)                                                                   \
  extern "C" __global__ void __launch_bounds__(lagp::Worker::kThreads, lagp::Worker::kBlocks) \
      lagp_##Worker(const __grid_constant__ lagp::Worker::Job job,                            \
                    const __grid_constant__ lagp::Launch launch) {                            \
    lagp::serve<lagp::Worker>(job, launch);                                                   \
  }
