// HRO, from Yan, Li and Towsley, "Learning from Optimal Caching for Content Delivery" (CoNEXT
// 2021). In each window the cache holds the objects with the most requests for their size, and all
// their requests hit. That bounds online policies only as far as requests are Poisson in a window.
//
// An object's first request is a miss here, as it is for every cache that does not prefetch. The
// paper bounds the miss ratio; the byte miss ratio comes from a second filling, by bytes.

#include "policies/learned/hro.hpp"

#include <absl/container/flat_hash_set.h>

#include "base/error.hpp"
#include "base/hash.hpp"
#include "lab/sim/job.hpp"

namespace larder::sim {
namespace {

class Hro final : public Job {
 public:
  Hro(std::uint64_t capacity, double cache_sizes)
      : capacity_(capacity), window_bytes_(cache_sizes * static_cast<double>(capacity)) {}

  void consume(std::span<const Event> events) override {
    for (const Event& event : events) {
      const bool seen = awaited_.erase(event.access.position) > 0;
      if (event.access.next_position != policies::kNever) {
        awaited_.insert(event.access.next_position);
      }
      if (event.period != kWarmupPeriod) count(event, seen);
    }
  }

  Outcome finish() override {
    end_window();
    return {.total = missed_};
  }

 private:
  void count(const Event& event, bool seen) {
    missed_ += {.misses = 1, .miss_bytes = event.size};
    if (event.cost > capacity_) return;
    const std::uint32_t object = window_.add(hash64(event.id, event.size), event.cost);
    repeats_.resize(window_.objects().size());
    if (seen) repeats_[object] += {.requests = 1, .bytes = event.size};
    if (static_cast<double>(window_.distinct_bytes()) >= window_bytes_) end_window();
  }

  void end_window() {
    missed_.misses -= most_hit(&Counts::requests);
    missed_.miss_bytes -= most_hit(&Counts::bytes);
    window_ = {};
    repeats_.clear();
  }

  std::uint64_t most_hit(std::uint64_t Counts::* amount) const {
    std::vector<double> worth(repeats_.size());
    for (std::size_t i = 0; i < worth.size(); ++i) {
      worth[i] =
          static_cast<double>(repeats_[i].*amount) / static_cast<double>(window_.objects()[i].size);
    }
    const std::vector<float> held = window_.shares_held(capacity_, worth);
    std::uint64_t hit = 0;
    for (std::size_t i = 0; i < held.size(); ++i) {
      hit += policies::share_of(repeats_[i].*amount, held[i]);
    }
    return hit;
  }

  std::uint64_t capacity_;
  double window_bytes_;
  absl::flat_hash_set<std::uint64_t> awaited_;  // The positions of requests that are not firsts.
  policies::HroWindow window_;
  std::vector<Counts> repeats_;  // For each of the window's objects.
  Counts missed_;
};

}  // namespace

std::unique_ptr<Job> make_hro(const Task& task, policies::Parameters& parameters) {
  if (task.options.fetch_latency) {
    throw UserError("hro knows nothing of delayed hits: drop it, or --fetch-latency");
  }
  return std::make_unique<Hro>(
      task.capacity, parameters.number("window", policies::HroWindow::kCacheSizes, 1, 1024));
}

}  // namespace larder::sim
