#pragma once

#include <memory>
#include <optional>

#include "lab/live/replay.hpp"

namespace larder::live {

// Hands out a trace's requests in order, each with the time at which it is due.
class Schedule {
 public:
  struct Item {
    trace::Request request;
    std::uint64_t number = 0;
    Duration due{0};  // Since the start of the replay.
  };

  // Both arguments must outlive it. This and next() throw what the trace's reader throws.
  Schedule(const trace::Source& source, const ReplayOptions& options);

  // Nothing once the replay is over.
  std::optional<Item> next(Duration elapsed);
  std::optional<double> progress(Duration elapsed) const;
  trace::Tally tally() const;

 private:
  bool refill();

  const trace::Source& source_;
  const ReplayOptions& options_;
  std::unique_ptr<trace::Reader> reader_;
  std::span<const trace::Request> batch_;
  std::optional<trace::Tally> first_tally_;
  std::size_t batch_size_ = 0;
  double progress_before_batch_ = 0;
  std::uint64_t handed_out_ = 0;
  // The trace time that stands for the start of the replay. It moves back with each round.
  Time zero_;
  Time latest_;
  bool over_ = false;
};

}  // namespace larder::live
