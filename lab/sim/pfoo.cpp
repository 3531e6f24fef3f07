// PFOO-L, from Berger, Beckmann and Harchol-Balter, "Practical Bounds on Optimal Caching with
// Variable Object Sizes" (SIGMETRICS 2018). A hit costs the object's size times the wait since its
// previous request, and a cache has its capacity times the trace's length to spend. Buying the
// cheapest hits first, whenever they happen, leaves fewer misses than any real cache can have.
//
// The paper bounds the miss ratio. The same argument, with prices per byte, bounds the byte miss
// ratio. Prices are rounded down by at most 0.1%, so that a histogram can replace the paper's sort.

#include <cmath>
#include <deque>

#include "lab/sim/job.hpp"
#include "lab/sim/log_scale.hpp"

namespace larder::sim {
namespace {

// Goods on offer, by their price for one.
class Market {
 public:
  void offer(std::uint64_t amount, double price) {
    const std::size_t step = Scale::step_of(static_cast<std::uint64_t>(std::min(price, kDearest)));
    if (step >= amounts_.size()) amounts_.resize(step + 1);
    amounts_[step] += amount;
  }

  std::uint64_t most_for(double budget) const {
    std::uint64_t bought = 0;
    for (std::size_t step = 0; step < amounts_.size(); ++step) {
      const auto price = static_cast<double>(Scale::start_of(step));
      const double bill = price * static_cast<double>(amounts_[step]);
      if (bill > budget) return bought + static_cast<std::uint64_t>(budget / price);
      budget -= bill;
      bought += amounts_[step];
    }
    return bought;
  }

 private:
  using Scale = LogScale<10>;
  static constexpr double kDearest = 0x1p63;

  std::vector<std::uint64_t> amounts_;
};

class PfooL final : public Job {
 public:
  explicit PfooL(const Task& task) : capacity_(task.capacity), warmup_(task.warmup_requests) {}

  void consume(std::span<const Event> events) override {
    for (const Event& event : events) {
      const policies::Access& now = event.access;
      start_waits_due(now.time, now.position);
      fetch_time_ = now.fetch_time;
      if (now.position >= warmup_) all_ += {.requests = 1, .bytes = event.size};
      if (now.next_position != policies::kNever && now.next_position >= warmup_) {
        fetching_.push_back(event);
      }
    }
  }

  Outcome finish() override {
    start_waits_due(Time::max(), policies::kNever);
    const double budget = static_cast<double>(capacity_) * static_cast<double>(all_.requests);
    const std::uint64_t misses = all_.requests - hits_.most_for(budget);
    return {.total =
                Counts{.misses = misses,
                       .miss_bytes = all_.bytes - hit_bytes_.most_for(budget),
                       .seconds_waited = static_cast<double>(misses) * to_seconds(fetch_time_)}};
  }

 private:
  // An object takes no room while it may still be on its way, nor during the warm-up.
  void start_waits_due(Time time, std::uint64_t position) {
    const std::uint64_t start = std::max(position, warmup_);
    while (!fetching_.empty() && fetching_.front().access.time + fetch_time_ <= time) {
      const Event& event = fetching_.front();
      const std::uint64_t end = event.access.next_position + 1;
      const auto wait = static_cast<double>(end - std::min(end, start));
      if (wait == 0 || event.cost <= capacity_) {
        const auto cost = static_cast<double>(event.cost);
        hits_.offer(1, cost * wait);
        hit_bytes_.offer(event.size, cost / static_cast<double>(event.size) * wait);
      }
      fetching_.pop_front();
    }
  }

  std::uint64_t capacity_;
  std::uint64_t warmup_;
  Duration fetch_time_{0};
  std::deque<Event> fetching_;
  Counts all_;
  Market hits_;
  Market hit_bytes_;
};

}  // namespace

std::unique_ptr<Job> make_pfoo_l(const Task& task, policies::Parameters& /*parameters*/) {
  return std::make_unique<PfooL>(task);
}

}  // namespace larder::sim
