#include "lab/sim/feed.hpp"

#include <algorithm>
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
  std::size_t filled = 0;
  while (!ended_ && filled < kBlockEvents) {
    auto batch = reader_->next();
    ended_ = batch.empty();
    // Events are written over the last block's, which saves clearing them.
    block.resize(std::max(block.size(), filled + batch.size()));
    while (!batch.empty()) {
      const auto requests = batch.first(enter_period(batch));
      prepare(requests, std::span(block).subspan(filled, requests.size()));
      count(requests);
      filled += requests.size();
      batch = batch.subspan(requests.size());
    }
  }
  block.resize(filled);
}

Progress Feed::progress() const {
  return {.requests = facts_.requests, .share = reader_->progress()};
}

std::size_t Feed::enter_period(std::span<const trace::Request> requests) {
  const std::uint64_t position = facts_.requests;
  if (position == 0) facts_.first_time = requests.front().time;
  if (position < warmup_.requests) return std::min(requests.size(), warmup_.requests - position);
  const auto warm = std::ranges::partition_point(requests, [&](const trace::Request& request) {
    return request.time - facts_.first_time < warmup_.duration;
  });
  if (warm != requests.begin()) return warm - requests.begin();

  const std::uint64_t counted = position - warmup_requests();
  const std::size_t step = Periods::step_of(counted);
  if (step + 1 == periods_.size()) periods_.push_back({.period = {position, warm->time}});
  return std::min(requests.size(), Periods::start_of(step + 1) - counted);
}

void Feed::prepare(std::span<const trace::Request> requests, std::span<Event> events) const {
  const std::uint64_t first = facts_.requests;
  const auto period = static_cast<std::uint32_t>(periods_.size() - 1);
  const auto& latency = options_.fetch_latency;
  const Duration fetch_time = latency ? latency->duration : Duration(0);
  for (std::size_t i = 0; i < requests.size(); ++i) {
    const trace::Request& request = requests[i];
    // Field by field: g++ builds an initialiser on the stack, and stalls on copying it.
    Event& event = events[i];
    event.id = request.id;
    event.size = request.size;
    event.cost = cost_of(request.size);
    event.access.time = request.time;
    event.access.fetch_time = fetch_time;
    event.access.position = first + i;
    event.period = period;
  }
  if (future_ != nullptr) {
    for (Event& event : events) {
      event.access.next_position = future_->next_after(event.access.position);
    }
  }
  if (latency && latency->in_requests) {
    for (Event& event : events) {
      const double place = static_cast<double>(event.access.position) / options_.sample;
      event.access.time = Time(std::chrono::seconds(std::llround(place)));
    }
  }
}

inline std::uint64_t Feed::cost_of(std::uint64_t size) const {
  if (size > options_.max_object_size) return kUnstorable;
  const std::uint64_t cost = size + options_.object_overhead;
  return options_.block_size > 1 ? round_up(cost, options_.block_size) : cost;
}

void Feed::count(std::span<const trace::Request> requests) {
  __uint128_t bytes = 0;
  for (const trace::Request& request : requests) bytes += request.size;
  facts_.requests += requests.size();
  const __uint128_t padding = options_.object_overhead + options_.block_size;
  if (facts_.bytes + bytes + padding * facts_.requests > kMostBytes) {
    throw UserError("{}: the sizes add up to over 4 EiB by request {}; is that column a size?",
                    facts_.name, facts_.requests);
  }
  facts_.bytes += static_cast<std::uint64_t>(bytes);
  periods_.back().counts +=
      {.requests = requests.size(), .bytes = static_cast<std::uint64_t>(bytes)};

  facts_.last_time = requests.back().time;
  const auto is_whole = [](const trace::Request& request) {
    return request.time == std::chrono::time_point_cast<std::chrono::seconds>(request.time);
  };
  facts_.whole_seconds = facts_.whole_seconds && std::ranges::all_of(requests, is_whole);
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
