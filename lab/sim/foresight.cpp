#include "lab/sim/foresight.hpp"

#include <algorithm>
#include <deque>

#include "base/error.hpp"
#include "policies/random.hpp"

namespace larder::sim {
namespace {

using Request = Foresight::Request;
constexpr std::uint32_t kNone = Foresight::kNone;

Duration fetch_time_of(const Task& task, const std::string& name) {
  const auto& latency = task.options.fetch_latency;
  if (!latency || latency->duration <= Duration::zero()) {
    throw UserError("{} needs a --fetch-latency above zero, such as 100ms or 500req", name);
  }
  return latency->duration;
}

// Slides a window of one fetch time along the requests for one object.
void price_misses(std::vector<Request>& requests, std::uint32_t first, Duration fetch_time) {
  std::uint32_t after = first;
  std::uint32_t waiters = 0;
  Duration delay{0};
  Time due = requests[first].time;
  for (std::uint32_t i = first; i != kNone; i = requests[i].next) {
    Request& miss = requests[i];
    if (waiters > 0) delay += waiters * (miss.time + fetch_time - due);
    due = miss.time + fetch_time;
    for (; after != kNone && requests[after].time < due; after = requests[after].next) {
      if (requests[after].period == kWarmupPeriod) continue;
      ++waiters;
      delay += due - requests[after].time;
    }
    miss.after = after;
    miss.waiters = waiters;
    miss.delay = delay;
    if (miss.period == kWarmupPeriod) continue;
    --waiters;
    delay -= fetch_time;
  }
}

// A cache that knows each resident by the request that it is kept for.
class Player {
 public:
  Player(const Foresight& trace, const Foresight::Plan& plan, std::uint64_t seed)
      : trace_(trace),
        requests_(trace.requests()),
        plan_(plan),
        random_(seed),
        slots_(requests_.size(), kNone) {}

  Outcome run() {
    for (; now_ < requests_.size(); ++now_) {
      for (; !fetches_.empty() && requests_[fetches_.front()].arrival <= now_;
           fetches_.pop_front()) {
        offer(requests_[fetches_.front()].after);
      }
      if (slots_[now_] == kNone) {
        miss();
      } else if (slots_[now_] != kWaiting) {
        drop(slots_[now_]);
        if (is_wanted(requests_[now_].next)) keep(resident_for(requests_[now_].next));
      }
    }
    return std::move(outcome_);
  }

 private:
  static constexpr std::uint32_t kWaiting = kNone - 1;

  struct Resident {
    std::uint32_t request;
    float share;
    float delay_per_byte;
  };

  Event event_of(const Request& request) const {
    return {.size = request.size,
            .access = {.fetch_time = trace_.fetch_time()},
            .period = request.period};
  }

  void miss() {
    const Request& first = requests_[now_];
    outcome_.miss(event_of(first));
    for (std::uint32_t i = first.next; i != first.after; i = requests_[i].next) {
      const Duration wait = first.time + trace_.fetch_time() - requests_[i].time;
      outcome_.delayed_hit(event_of(requests_[i]), wait);
      slots_[i] = kWaiting;
    }
    fetches_.push_back(now_);
  }

  // A newcomer that is worth less than a victim that it needs is refused, and evicts nothing.
  void offer(std::uint32_t request) {
    if (!is_wanted(request) || requests_[request].cost > trace_.capacity()) return;
    const Resident newcomer = resident_for(request);
    victims_.clear();
    while (requests_[request].cost > trace_.capacity() - used_) {
      const std::uint32_t least = least_slot();
      if (worth(newcomer) <= worth(residents_[least])) {
        for (const Resident& victim : victims_) keep(victim);
        return;
      }
      victims_.push_back(residents_[least]);
      drop(least);
    }
    keep(newcomer);
    outcome_.evictions += victims_.size();
    outcome_.bytes_written += requests_[request].cost;
  }

  bool is_wanted(std::uint32_t request) const {
    return request != kNone && (!plan_.strict || plan_.shares[request] > 0);
  }

  Resident resident_for(std::uint32_t request) const {
    return {request, plan_.shares.empty() ? 0 : plan_.shares[request],
            static_cast<float>(requests_[request].delay.count()) /
                static_cast<float>(requests_[request].cost)};
  }

  // The second is equation 3 of the paper, for each byte.
  std::pair<float, float> worth(const Resident& resident) const {
    return {resident.share,
            resident.delay_per_byte / static_cast<float>(resident.request - now_ + 1)};
  }

  std::uint32_t least_slot() {
    const std::size_t count = residents_.size();
    std::size_t least = 0;
    std::pair least_worth(2.0F, 0.0F);
    for (std::size_t i = 0; i < std::min(count, plan_.samples); ++i) {
      const std::size_t slot = count <= plan_.samples ? i : random_.below(count);
      if (const auto value = worth(residents_[slot]); value < least_worth) {
        least = slot;
        least_worth = value;
      }
    }
    return static_cast<std::uint32_t>(least);
  }

  void keep(const Resident& resident) {
    slots_[resident.request] = static_cast<std::uint32_t>(residents_.size());
    residents_.push_back(resident);
    used_ += requests_[resident.request].cost;
  }

  void drop(std::uint32_t slot) {
    const std::uint32_t request = residents_[slot].request;
    residents_[slot] = residents_.back();
    slots_[residents_[slot].request] = slot;
    residents_.pop_back();
    slots_[request] = kNone;
    used_ -= requests_[request].cost;
  }

  const Foresight& trace_;
  const std::vector<Request>& requests_;
  const Foresight::Plan& plan_;
  policies::Random random_;
  std::vector<std::uint32_t> slots_;  // For each request: where its object is.
  std::vector<Resident> residents_;
  std::vector<Resident> victims_;
  std::deque<std::uint32_t> fetches_;
  std::uint64_t used_ = 0;
  std::uint32_t now_ = 0;
  Outcome outcome_;
};

}  // namespace

Foresight::Foresight(const Task& task, policies::Parameters& parameters,
                     std::uint64_t default_limit)
    : name_(parameters.policy()),
      limit_(parameters.whole_number("limit", default_limit, 1, INT32_MAX)),
      capacity_(task.capacity),
      seed_(task.options.seed),
      fetch_time_(fetch_time_of(task, name_)) {}

void Foresight::add(std::span<const Event> events) {
  if (requests_.size() + events.size() > limit_) {
    throw UserError(
        "{0} takes at most {1} requests: shorten the trace with --limit or --sample, or raise the "
        "limit with {0}:limit=N",
        name_, limit_);
  }
  for (const Event& event : events) {
    const std::uint64_t next = std::min<std::uint64_t>(event.access.next_position, kNone);
    requests_.push_back({event.access.time, event.size, event.cost, event.period,
                         static_cast<std::uint32_t>(next)});
  }
}

void Foresight::complete() {
  std::vector<bool> is_repeat(requests_.size());
  std::uint32_t arrival = 0;
  for (std::uint32_t i = 0; i < requests_.size(); ++i) {
    Request& request = requests_[i];
    while (arrival < requests_.size() && requests_[arrival].time < request.time + fetch_time_) {
      ++arrival;
    }
    request.arrival = arrival;
    if (request.next != kNone) is_repeat[request.next] = true;
    if (!is_repeat[i]) price_misses(requests_, i, fetch_time_);
  }
}

Outcome Foresight::play(const Plan& plan) const {
  return Player(*this, plan, seed_).run();
}

}  // namespace larder::sim
