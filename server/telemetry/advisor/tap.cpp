#include "server/telemetry/advisor/tap.hpp"

#include <utility>

namespace larder::advisor {
namespace {

constexpr auto kRelaxed = std::memory_order_relaxed;

// There is one writer, so no locked instruction is needed.
void increase(std::atomic<std::uint64_t>& count, std::uint64_t amount) {
  count.store(count.load(kRelaxed) + amount, kRelaxed);
}

double growth(const std::atomic<std::uint64_t>& count, std::uint64_t& seen) {
  const std::uint64_t now = count.load(kRelaxed);
  return static_cast<double>(now - std::exchange(seen, now));
}

}  // namespace

void Tap::record(const Request& request) {
  increase(requests_, 1);
  increase(bytes_, request.bytes - request.unasked);
  increase(unasked_, request.unasked);
  if (request.missed) {
    increase(misses_, 1);
    increase(miss_bytes_, request.bytes);
  }
  const SampleRule rule{least_chance_.load(kRelaxed), chance_per_byte_.load(kRelaxed)};
  if (!rule.takes(request.id, request.cost)) return;
  const std::uint64_t end = end_.load(kRelaxed);
  if (end - begin_.load(std::memory_order_acquire) == kCapacity) {
    increase(dropped_, 1);
    return;
  }
  ring_[end % kCapacity] = request;
  end_.store(end + 1, std::memory_order_release);
}

void Tap::set_rule(const SampleRule& rule) {
  least_chance_.store(rule.least_chance, kRelaxed);
  chance_per_byte_.store(rule.chance_per_byte, kRelaxed);
}

Totals Tap::collect() {
  limit_ = end_.load(std::memory_order_acquire);
  return {
      .asked = {growth(requests_, collected_.requests), growth(bytes_, collected_.bytes)},
      .missed = {growth(misses_, collected_.misses), growth(miss_bytes_, collected_.miss_bytes)},
      .unasked_bytes = growth(unasked_, collected_.unasked),
      .dropped = growth(dropped_, collected_.dropped)};
}

}  // namespace larder::advisor
