// Runs a kernel on the CPU: one block at a time, with a fibre for each thread. A warp runs as far
// ahead of the others as the barriers allow, and a lane as far ahead of its warp.
//
// Kernels that are compiled with -fsanitize=thread report each read and write to the hooks at the
// end, which look for races within a block and for addresses outside the buffers.
#include <setjmp.h>
#include <ucontext.h>

#include <algorithm>
#include <cstdio>
#include <cstring>
#include <map>
#include <unordered_map>

#include "cuda.hpp"

namespace lagp {
alignas(16) char lagp_shared[1 << 18];
}

namespace {

constexpr int kWarp = 32, kMostThreads = 1024, kStack = 1 << 16;
enum State { kReady, kAtWarp, kAtBlock, kDone };

struct Fibre {
  jmp_buf context;
  State state;
  unsigned long long value;  // given at a barrier, and then replaced by the answer
  int wanted;
  int warp_barriers;  // those passed, of the kind that orders memory
};

// The threads that have read or written a word since the block's last barrier.
struct Access {
  int thread = -1, warp_barriers = 0;
  bool other_lanes = false, other_warps = false;
};
struct Word {
  Access read, written;
};

Fibre fibres[kMostThreads];
alignas(16) char stacks[kMostThreads][kStack];
jmp_buf scheduler;
unsigned axes[4], &current = axes[0], &threads = axes[1], made = 0;
size_t shared_bytes;
bool backwards, checking;
void (*body)(const void*, const void*);
const void* arguments[2];
std::map<const char*, size_t> buffers;
std::unordered_map<size_t, Word> words;
char fault[100];

void fail(const char* what) {
  if (!*fault) std::snprintf(fault, sizeof fault, "%s in thread %u", what, current);
}

void wait(State state) {
  fibres[current].state = state;
  if (!_setjmp(fibres[current].context)) _longjmp(scheduler, 1);
}

void fibre_loop() {
  for (;; body(arguments[0], arguments[1])) wait(kDone);
}

// swapcontext asks the system for the signal mask, so it only starts a fibre.
[[gnu::noinline]] void resume(bool fresh) {
  if (_setjmp(scheduler)) return;
  if (!fresh) _longjmp(fibres[current].context, 1);
  static ucontext_t context;
  getcontext(&context);
  context.uc_stack.ss_sp = stacks[current], context.uc_stack.ss_size = kStack;
  makecontext(&context, fibre_loop, 0), setcontext(&context);
}

bool all_are(State state, const Fibre* first, int count) {
  return std::all_of(first, first + count, [&](const Fibre& each) { return each.state == state; });
}

void run_warp(int first) {
  for (Fibre* lanes = fibres + first; !*fault;) {
    for (int turn = 0; turn < kWarp && !*fault; ++turn)
      current = first + (backwards ? kWarp - 1 - turn : turn), resume(false);
    if (!all_are(kAtWarp, lanes, kWarp)) return;
    unsigned long long given[host::kSum + 1] = {};
    for (int lane = 0; lane < kWarp; ++lane) {
      const auto value = given[lane] = lanes[lane].value;
      given[host::kBallot] |= (value & 1) << lane, given[host::kSum] += value;
      given[host::kMax] = std::max(given[host::kMax], value);
      if (std::max(lanes[lane].wanted, kWarp - 1) != std::max(lanes->wanted, kWarp - 1))
        fail("lanes at different barriers");
    }
    for (int lane = 0; lane < kWarp; ++lane) lanes[lane].value = given[lanes[lane].wanted];
  }
}

void run_block() {
  std::memset(lagp::lagp_shared, 0xff, shared_bytes);  // NaN, or -1
  do {
    if (!words.empty()) words = {};
    for (unsigned first = 0; first < threads; first += kWarp)
      run_warp(backwards ? threads - kWarp - first : first);
    if (all_are(kDone, fibres, threads)) return;
    if (!all_are(kAtBlock, fibres, threads)) fail("a barrier that not all reach");
    const bool any = std::any_of(fibres, fibres + threads, [](Fibre& each) { return each.value; });
    for (unsigned t = 0; t < threads; ++t) fibres[t].value = any;
  } while (!*fault);
}

bool clashes(const Access& earlier) {
  if (earlier.thread < 0) return false;
  if (earlier.other_warps || earlier.thread / kWarp != int(current) / kWarp) return true;
  return earlier.warp_barriers == fibres[current].warp_barriers &&
         (earlier.other_lanes || earlier.thread != int(current));
}

void note(Access& access) {
  const int barriers = fibres[current].warp_barriers;
  const bool known = access.thread >= 0, at_once = known && access.warp_barriers == barriers;
  access = {int(current), barriers,
            at_once && (access.other_lanes || access.thread != int(current)),
            access.other_warps || (known && access.thread / kWarp != int(current) / kWarp)};
}

void touch(const void* address, size_t size, bool write) {
  const char* at = static_cast<const char*>(address);
  const auto within = [&](const char* start, size_t bytes) {
    return at >= start && at + size <= start + bytes;
  };
  if (!checking || within(stacks[current], kStack)) return;
  auto buffer = buffers.upper_bound(at);
  if (!within(lagp::lagp_shared, shared_bytes) &&
      (buffer == buffers.begin() || (--buffer, !within(buffer->first, buffer->second))))
    fail("an address out of bounds");
  if (size <= 8 && !(size & (size - 1)) && size_t(at) % size) fail("a misaligned address");
  for (size_t word = size_t(at) / 4; word * 4 < size_t(at) + size; ++word) {
    Word& seen = words[word];
    if (clashes(seen.written) || (write && clashes(seen.read))) fail("a race");
    note(write ? seen.written : seen.read);
  }
  if (*fault) wait(kDone);
}

}  // namespace

host::Axis host::axis(int which) { return {axes[which]}; }

unsigned long long host::exchange(unsigned long long value, int wanted) {
  fibres[current].value = value, fibres[current].wanted = wanted, wait(kAtWarp);
  return fibres[current].value;
}

int __syncthreads_or(int flag) {
  fibres[current].value = flag, wait(kAtBlock);
  return int(fibres[current].value);
}

void __syncwarp() { host::exchange(0, 0), ++fibres[current].warp_barriers; }

bool __isShared(const void* address) {
  return size_t(address) - size_t(lagp::lagp_shared) < shared_bytes;
}

const char* host::run(void (*kernel)(const void*, const void*), const void* job,
                      const void* launch) {
  body = kernel, arguments[0] = job, arguments[1] = launch, *fault = 0;
  for (; made < threads; ++made) current = made, resume(true);
  for (unsigned t = 0; t < threads; ++t) fibres[t].warp_barriers = 0;
  checking = true;
  for (unsigned b = 0; b < axes[3] && !*fault; ++b)
    axes[2] = backwards ? axes[3] - 1 - b : b, run_block();
  checking = false;
  if (*fault) made = 0;  // the fibres are left halfway
  return *fault ? fault : nullptr;
}

extern "C" {

// `known` lists the start and size of each buffer.
void configure(unsigned blocks, unsigned block_size, size_t shared, bool reverse,
               const size_t* known, size_t count) {
  axes[3] = blocks, threads = block_size, shared_bytes = shared, backwards = reverse;
  buffers.clear();
  for (size_t i = 0; i < count; ++i) buffers[(const char*)known[2 * i]] = known[2 * i + 1];
}

#define HOOKS(size)                                                      \
  void __tsan_read##size(void* at) { touch(at, size, false); }           \
  void __tsan_write##size(void* at) { touch(at, size, true); }           \
  void __tsan_unaligned_read##size(void* at) { touch(at, size, false); } \
  void __tsan_unaligned_write##size(void* at) { touch(at, size, true); }
HOOKS(1) HOOKS(2) HOOKS(4) HOOKS(8) HOOKS(16);
void __tsan_read_range(void* at, size_t size) { touch(at, size, false); }
void __tsan_write_range(void* at, size_t size) { touch(at, size, true); }
void* __tsan_memset(void* to, int value, size_t size) {
  return touch(to, size, true), std::memset(to, value, size);
}
void* __tsan_memcpy(void* to, const void* from, size_t size) {
  return touch(from, size, false), touch(to, size, true), std::memcpy(to, from, size);
}
void __tsan_func_entry(void*) {}
void __tsan_func_exit() {}
void __tsan_init() {}
}
