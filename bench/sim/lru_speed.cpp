// Times the simulator's `lru` and a textbook LRU in turn, on the same parsed requests.
// Usage: lru_speed TRACE CACHE_BYTES ROUNDS. Prints a JSON object for each round.

#include <fmt/core.h>

#include <list>
#include <unordered_map>

#include "base/clock.hpp"
#include "base/error.hpp"
#include "base/units.hpp"
#include "lab/sim/simulator.hpp"
#include "lab/trace/files.hpp"

namespace larder {
namespace {

std::uint64_t textbook_misses(const std::vector<trace::Request>& requests, std::uint64_t capacity) {
  using Order = std::list<std::pair<std::uint64_t, std::uint64_t>>;
  Order order;
  std::unordered_map<std::uint64_t, Order::iterator> index;
  std::uint64_t used = 0;
  std::uint64_t misses = 0;
  for (const trace::Request& request : requests) {
    if (const auto found = index.find(request.id); found != index.end()) {
      order.splice(order.begin(), order, found->second);
      continue;
    }
    ++misses;
    if (request.size > capacity) continue;
    for (used += request.size; used > capacity; order.pop_back()) {
      used -= order.back().second;
      index.erase(order.back().first);
    }
    order.emplace_front(request.id, request.size);
    index.emplace(request.id, order.begin());
  }
  return misses;
}

void compare(const std::string& path, std::uint64_t capacity, std::uint64_t rounds) {
  const auto requests = trace::read_all(*trace::open_files({path}));
  const auto source = trace::from_memory(requests);
  const sim::Options options{.policies = {"lru"}, .sizes = {{.bytes = capacity}}, .threads = 1};
  for (std::uint64_t round = 0; round < rounds; ++round) {
    const double start = to_seconds(thread_cpu_time());
    const std::uint64_t misses = textbook_misses(requests, capacity);
    const double middle = to_seconds(thread_cpu_time());
    const sim::Run run = sim::simulate(*source, options).runs.front();
    const double end = to_seconds(thread_cpu_time());
    if (run.total.misses != misses) {
      throw UserError("lru has {} misses, and the textbook {}", run.total.misses, misses);
    }
    fmt::print("{{\"requests\": {}, \"textbook\": {}, \"lru\": {}, \"simulation\": {}}}\n",
               requests.size(), middle - start, run.cpu_seconds, end - middle);
  }
}

}  // namespace
}  // namespace larder

int main(int argc, char** argv) {
  try {
    if (argc != 4) throw larder::UserError("usage: lru_speed TRACE CACHE_BYTES ROUNDS");
    larder::compare(argv[1], larder::parse_size(argv[2]), std::stoull(argv[3]));
    return 0;
  } catch (const std::exception& error) {
    std::fprintf(stderr, "lru_speed: %s\n", error.what());
    return 1;
  }
}
