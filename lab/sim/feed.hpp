#pragma once

#include <memory>
#include <optional>
#include <vector>

#include "lab/sim/job.hpp"

namespace larder::sim {

class Future;

// One pass over a trace, as blocks of events.
//
// The trace's length is not known in advance, so the periods of the events grow longer as it goes
// on. At the end they are merged into periods of one length.
class Feed {
 public:
  // All must outlive the feed. `warmup` is in simulated requests or in time; `future` may be null.
  Feed(const trace::Source& source, const Options& options, Warmup warmup, const Future* future);

  // Leaves `block` empty at the end. Throws UserError.
  void next(std::vector<Event>& block);
  Progress progress() const;

  // The rest is for after the end.
  // Sets all that Survey does not.
  void describe(TraceFacts& facts) const;
  std::uint64_t warmup_requests() const { return periods_[kWarmupPeriod].counts.requests; }
  std::vector<Period> periods() const;
  // Sets `total` and `timeline`.
  void tally(const Outcome& outcome, Run& run) const;

 private:
  struct Stretch {
    Period period;
    Counts counts;
  };

  // Starts the period of the first of `requests` if need be, and says how many belong to it.
  std::size_t enter_period(std::span<const trace::Request> requests);
  void prepare(std::span<const trace::Request> requests, std::span<Event> events) const;
  std::uint64_t cost_of(std::uint64_t size) const;
  void count(std::span<const trace::Request> requests);
  std::size_t merged_index(std::size_t period) const;

  std::unique_ptr<trace::Reader> reader_;
  const Options& options_;
  Warmup warmup_;
  const Future* future_;
  TraceFacts facts_;
  bool ended_ = false;
  std::vector<Stretch> periods_{1};
};

}  // namespace larder::sim
