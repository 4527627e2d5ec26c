// Exhaustive ALC search, by the recurrences of search/alc.hpp, with a thread for each candidate.
#pragma once

#include "pair.cuh"
#include "search/rules.hpp"

namespace lagp {

// The candidates of one site. Their columns of L^-1 k are stored [warp][entry][lane]. The first
// entries, which are read most often, take all the shared memory that is left, so a pool is the
// last thing to be made.
//
// If kHeld is not 0, each thread keeps the rest of one candidate in registers. That needs at most
// so many columns, no more candidates than threads, and a kernel of one term.
template <int kHeld>
class Pool {
 public:
  Pool(Team& team, const Frame& frame, int room, int n)
      : column(team.take_shared(n)), team_(team), frame_(frame), data_(frame.data),
        room_((room + kWarp - 1) / kWarp * kWarp),
        chosen_(kHeld ? team.take_shared(kX + kHeld) : team.take(kX + frame.dim)),
        rows_(kHeld ? team.take_shared<int>(room_) : team.take<int>(room_)),
        fields_(team.take(kHeld ? 0 : Index(kX + frame.dim) * room_)),
        early_count_(std::min(n - 1, int(team.room_for() / std::max(room_, 1)) / 2 * 2)),
        late_count_(n - 1 - early_count_), early_(team.take_shared(early_count_ * room_)),
        late_(team.take_global(Index(late_count_) * room_)) {}

  int size = 0;

  // Of the candidate chosen last.
  double* const column;
  double inverse_pivot() const { return chosen_[kVariance]; }
  double site_entry() const { return chosen_[kCovariance]; }
  double coordinate(int k) const { return chosen_[kX + k]; }

  int row(int c) const { return rows_[c] < -1 ? -2 - rows_[c] : rows_[c]; }

  // The site's `near` rows, which are in order, and then those of its `extra` that are new.
  void gather(RowLists near, RowLists extra) {
    near_ = near.count, size = near_ + extra.count;
    for_each([&](int c) {
      rows_[c] = int(c < near_ ? near.rows[frame_.site * near_ + c]
                               : extra.rows[frame_.site * extra.count + c - near_]);
    });
    __syncthreads();
    for_each([&](int c) {
      int own = rows_[c];
      for (int other = 0; c >= near_ && other < c; ++other) own = rows_[other] == own ? -1 : own;
      field(c, kVariance) = own;  // until all have read the list
    });
    __syncthreads();
    for_each([&](int c) {
      const int own = rows_[c] = int(field(c, kVariance));
      if (own < 0) return;
      for_columns(
          [&](int k) { field(c, kX + k) = k < frame_.dim ? frame_.coordinate(own, k) : 0; });
      field(c, kVariance) = frame_.variance(own);
      field(c, kCovariance) = kernel(c, frame_.output(), [](int) { return 0.0; });
    });
  }

  // The best candidate that is not in the design, among those that any `last` beats.
  Entrant next_best(Entrant last) {
    return team_.next_best(size, last, [&](int c) { return entrant(c, rows_[c]); });
  }

  // Chooses the design's j-th row: the first that is left if j < n0, and otherwise the best. The
  // nearer of equals wins. Returns the row, or -1 if none is left.
  int choose(int j, int n0) {
    Entrant own;
    for_each([&](int c) {
      Entrant each = entrant(c, c < near_ ? c : near_ + rows_[c]);
      if (j < n0 && each.key) each = Entrant::of(0, c, c);
      if (each.beats(own)) own = each;
    });
    const int c = team_.best(own).index;
    if (c < 0) return -1;
    for (int i = thread(); i < j; i += threads()) column[i] = entry(c, i);
    if (thread() == (kHeld ? c : c % threads())) {
      chosen_[kVariance] = rsqrt(max(field(c, kVariance), kSmallestNoise));
      chosen_[kCovariance] = field(c, kCovariance) * chosen_[kVariance];
      for_columns([&](int k) { chosen_[kX + k] = field(c, kX + k); });
      rows_[c] = -2 - rows_[c];
    }
    __syncthreads();
    return row(c);
  }

  // Conditions the others on that row.
  void update(int j, int chosen) {
    const int output = data_.output_of(chosen), early = std::min(j, early_count_);
    for_each([&](int c) {
      if (rows_[c] < 0) return;
      const double *own = early_ + start(c, early_count_), *rest = late_ + start(c, late_count_);
      double sum = 0;
#pragma unroll 8
      for (int i = 0; i < early; ++i) sum += own[i * kWarp] * column[i];
#pragma unroll 8
      for (int i = 0; i < j - early; ++i) sum += rest[i * kWarp] * column[early_count_ + i];
      const double k = kernel(c, output, [&](int at) { return coordinate(at); });
      const double w = entry(c, j) = (k - sum) * inverse_pivot();
      field(c, kVariance) -= w * w, field(c, kCovariance) -= w * site_entry();
    });
  }

  // For a pool that grows: one thread lists a row, and `count` threads later enter it.
  void list(int c, int own) { rows_[c] = own; }
  template <class EntryOf>
  void enter(int c, int j, double covariance, double variance, int rank, int count,
             EntryOf entry_of) {
    for (int i = rank; i < j; i += count) entry(c, i) = entry_of(i);
    for (int k = rank; k < frame_.dim; k += count)
      field(c, kX + k) = frame_.coordinate(rows_[c], k);
    if (rank == 0) field(c, kVariance) = variance, field(c, kCovariance) = covariance;
  }

 private:
  // Given the design: with noise, and with the site. The coordinates follow, as in Frame.
  enum Field { kVariance, kCovariance, kX };

  template <class Body>
  void for_each(Body body) {
    if constexpr (kHeld > 0) {
      if (thread() < size) body(thread());
    } else {
      for (int c = thread(); c < size; c += threads()) body(c);
    }
  }

  // Registers can be indexed only by what the compiler knows. Any past the last column hold zeros.
  template <class Body>
  void for_columns(Body body) {
    if constexpr (kHeld > 0) {
#pragma unroll
      for (int k = 0; k < kHeld; ++k) body(k);
    } else {
      for (int k = 0; k < frame_.dim; ++k) body(k);
    }
  }

  double& field(int c, int f) { return kHeld ? own_[f] : fields_[Index(f) * room_ + c]; }
  // Where a candidate's entries start, in a table of so many for each.
  static int start(int c, int count) { return (c & -kWarp) * count + (c & (kWarp - 1)); }
  double& entry(int c, int i) {
    return i < early_count_ ? early_[start(c, early_count_) + i * kWarp]
                            : late_[start(c, late_count_) + (i - early_count_) * kWarp];
  }

  Entrant entrant(int c, unsigned tie) {
    if (rows_[c] < 0) return {};
    return Entrant::of(variance_reduction(field(c, kCovariance), field(c, kVariance)), tie, c);
  }

  template <class Coordinate>
  double kernel(int c, int output, Coordinate other) {
    const auto step = [&](int k) { return field(c, kX + k) - other(k); };
    if constexpr (kHeld > 0) {
      double q = 0;
      for_columns([&](int k) { q += square(step(k)); });
      return correlation(data_.kernel, q);
    } else {
      return pair_of(data_.further, frame_.dim, output, data_.output_of(rows_[c]), step)
          .value(data_.kernel);
    }
  }

  Team& team_;
  const Frame frame_;
  const Data& data_;
  const int room_;
  double* const chosen_;  // [field]
  int* const rows_;       // [candidate]: -1 for none, and -2 less the row once it is chosen
  double* const fields_;  // [field][candidate]
  const int early_count_, late_count_;
  double *const early_, *const late_;
  double own_[kX + kHeld] = {};
  int near_ = 0;
};

template <int kHeld>
class AlcSearch {
 public:
  static constexpr int kThreads = 1024, kBlocks = 1;
  struct Job {
    Data data;
    Sites sites;
    RowLists near, extra;
    int n0, n;
    Index* design;  // [site][n]; it ends in -1 if the candidates run out
  };

  AlcSearch(Team& team, const Job& job)
      : job_(job), frame_(team, job.data, job.sites),
        pool_(team, frame_, job.near.count + job.extra.count, job.n) {}

  void run(Index site) {
    frame_.begin(), pool_.gather(job_.near, job_.extra);
    for (int j = 0; j < job_.n; ++j) {
      const int row = pool_.choose(j, job_.n0);
      if (thread() == 0) job_.design[site * job_.n + j] = row;
      if (row >= 0 && j < job_.n - 1) pool_.update(j, row);
    }
  }

 private:
  const Job& job_;
  Frame frame_;
  Pool<kHeld> pool_;
};

using Alc = AlcSearch<0>;
using AlcInRegisters = AlcSearch<8>;

}  // namespace lagp
