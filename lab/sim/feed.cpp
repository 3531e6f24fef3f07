#include "lab/sim/feed.hpp"

#include <cmath>

#include "base/error.hpp"
#include "base/units.hpp"
#include "lab/sim/log_scale.hpp"
#include "lab/sim/survey.hpp"

namespace larder::sim {
namespace {

// Long enough for a job to win back the processor's caches from the job before it.
constexpr std::size_t kBlockEvents = 32768;
// No sum of sizes can overflow below this.
constexpr std::uint64_t kMostBytes = std::uint64_t{1} << 62;

constexpr int kPeriodBits = 6;
using Periods = LogScale<kPeriodBits>;

}  // namespace

Feed::Feed(const trace::Source& source, const Options& options, Warmup warmup, const Future* future)
    : reader_(source.open()), options_(options), warmup_(warmup), future_(future) {
  facts_.name = source.name();
}

void Feed::next(std::vector<Event>& block) {
  block.clear();
  while (!ended_ && block.size() < kBlockEvents) {
    const auto batch = reader_->next();
    ended_ = batch.empty();
    for (const trace::Request& request : batch) block.push_back(prepare(request));
  }
}

Progress Feed::progress() const {
  return {.requests = facts_.requests, .share = reader_->progress()};
}

Event Feed::prepare(const trace::Request& request) {
  const std::uint64_t position = facts_.requests;
  count(request);
  Event event{.id = request.id,
              .size = request.size,
              .cost = cost_of(request.size),
              .access = {.time = request.time, .position = position},
              .period = static_cast<std::uint32_t>(periods_.size() - 1)};
  if (future_ != nullptr) event.access.next_position = future_->next_after(position);
  if (const auto& latency = options_.fetch_latency) {
    event.access.fetch_time = latency->duration;
    if (latency->in_requests) {
      const auto place = std::llround(static_cast<double>(position) / options_.sample);
      event.access.time = Time(std::chrono::seconds(place));
    }
  }
  return event;
}

std::uint64_t Feed::cost_of(std::uint64_t size) const {
  if (size > options_.max_object_size) return kUnstorable;
  const std::uint64_t cost = size + options_.object_overhead;
  return options_.block_size == 1 ? cost : round_up(cost, options_.block_size);
}

void Feed::count(const trace::Request& request) {
  const std::uint64_t position = facts_.requests++;
  total_cost_ += std::min(request.size, kMostBytes) + options_.object_overhead;
  total_cost_ += options_.block_size;
  if (total_cost_ > kMostBytes) {
    throw UserError("{}: the sizes add up to over 4 EiB by request {}; is that column a size?",
                    facts_.name, facts_.requests);
  }
  facts_.bytes += request.size;
  if (position == 0) facts_.first_time = request.time;
  if (request.time != facts_.last_time) {
    facts_.last_time = request.time;
    facts_.whole_seconds &= request.time.time_since_epoch().count() % 1'000'000 == 0;
  }

  const bool warm =
      position >= warmup_.requests && request.time - facts_.first_time >= warmup_.duration;
  if (warm && Periods::step_of(position - warmup_requests()) + 1 == periods_.size()) {
    periods_.push_back({.period = {position, request.time}});
  }
  ++periods_.back().counts.requests;
  periods_.back().counts.bytes += request.size;
}

void Feed::describe(TraceFacts& facts) const {
  facts = facts_;
  facts.tally = reader_->tally();
}

// The last period is the longest, and its length is a multiple of every other's.
std::size_t Feed::merged_index(std::size_t period) const {
  const std::size_t last = periods_.size() - 2;
  return Periods::start_of(period - 1) / (Periods::start_of(last + 1) - Periods::start_of(last));
}

std::vector<Period> Feed::periods() const {
  std::vector<Period> merged;
  for (std::size_t i = 1; i < periods_.size(); ++i) {
    if (merged_index(i) == merged.size()) merged.push_back(periods_[i].period);
  }
  return merged;
}

void Feed::tally(const Outcome& outcome, Run& run) const {
  for (std::size_t i = 1; i < periods_.size(); ++i) {
    Counts counts = periods_[i].counts;
    if (i < outcome.periods.size()) counts += outcome.periods[i];
    run.total += counts;
    if (outcome.total) continue;
    run.timeline.resize(merged_index(i) + 1);
    run.timeline.back() += counts;
  }
  if (outcome.total) run.total += *outcome.total;
}

}  // namespace larder::sim
