// Compares the advisor with the simulator on one trace, with ever thinner samples.
// Usage: advisor_accuracy TRACE CACHE_BYTES SEEDS. Prints a JSON object for each comparison.

#include <absl/container/node_hash_map.h>
#include <fmt/core.h>

#include <cmath>
#include <map>

#include "base/clock.hpp"
#include "base/error.hpp"
#include "base/hash.hpp"
#include "base/units.hpp"
#include "lab/sim/simulator.hpp"
#include "lab/trace/files.hpp"
#include "server/telemetry/advisor/study.hpp"

namespace larder {
namespace {

// No shadow runs it, so the correction by the real cache's misses has no easy task.
constexpr std::string_view kRealPolicy = "lfuda";
constexpr std::size_t kBatch = 1000;
constexpr int kMostThinnings = 4;

std::vector<advisor::Request> through_real_cache(const std::vector<trace::Request>& trace,
                                                 std::uint64_t capacity) {
  policies::Engine engine(kRealPolicy, {.capacity = capacity});
  absl::node_hash_map<std::uint64_t, policies::Entry> residents;
  const auto forget = [&](const policies::Entry& victim) {
    const std::uint64_t key = victim.key;
    residents.erase(key);
  };
  std::vector<advisor::Request> requests;
  requests.reserve(trace.size());
  for (const auto& [time, id, size] : trace) {
    const auto [found, missed] = residents.try_emplace(id, policies::Entry{id, size});
    if (!missed) {
      engine.hit(found->second, {time});
    } else if (!engine.admit(found->second, {time}, forget)) {
      residents.erase(id);
    }
    requests.push_back({time, id, size, size, missed});
  }
  return requests;
}

advisor::Advice advise(const std::vector<advisor::Request>& requests, std::uint64_t capacity,
                       int thinnings, std::uint64_t seed) {
  advisor::Study study({.policy = std::string(kRealPolicy), .capacity = capacity});
  for (int i = 0; i < thinnings; ++i) study.thin();
  for (std::size_t start = 0; start < requests.size(); start += kBatch) {
    advisor::Totals totals;
    for (std::size_t i = start; i < std::min(start + kBatch, requests.size()); ++i) {
      advisor::Request request = requests[i];
      request.id = hash64(request.id, seed);
      totals.count(request);
      study.observe(request);
    }
    study.account(totals);
  }
  return study.advice();
}

// Full simulations, each run once.
class Truth {
 public:
  Truth(std::vector<trace::Request> trace, std::uint64_t capacity)
      : requests_(trace.size()),
        source_(trace::from_memory(std::move(trace))),
        capacity_(capacity) {}

  double worst_error(const advisor::Findings& findings) {
    const auto skipped = requests_ - static_cast<std::uint64_t>(findings.real.asked.requests);
    double worst = 0;
    for (const auto* estimates : {&findings.policies, &findings.sizes}) {
      for (const advisor::Estimate& estimate : *estimates) {
        const sim::Counts& counts = simulated(estimate, skipped);
        worst = std::max({worst, std::abs(estimate.misses.value - counts.miss_ratio()),
                          std::abs(estimate.byte_misses.value - counts.byte_miss_ratio())});
      }
    }
    return worst;
  }

 private:
  const sim::Counts& simulated(const advisor::Estimate& estimate, std::uint64_t skipped) {
    const auto bytes = static_cast<std::uint64_t>(static_cast<double>(capacity_) * estimate.scale);
    const auto [found, is_new] = runs_.try_emplace({estimate.policy, bytes, skipped});
    if (is_new) {
      const sim::Options options{.policies = {estimate.policy},
                                 .sizes = {{.bytes = bytes}},
                                 .warmup = {.requests = skipped},
                                 .threads = 1};
      found->second = sim::simulate(*source_, options).runs.front().total;
    }
    return found->second;
  }

  std::uint64_t requests_;
  std::unique_ptr<trace::Source> source_;
  std::uint64_t capacity_;
  std::map<std::tuple<std::string, std::uint64_t, std::uint64_t>, sim::Counts> runs_;
};

void compare_with_simulator(const std::string& path, std::uint64_t capacity, std::uint64_t seeds) {
  auto trace = trace::read_all(*trace::open_files({path}));
  const auto requests = through_real_cache(trace, capacity);
  Truth truth(std::move(trace), capacity);
  for (int thinnings = 0; thinnings <= kMostThinnings; ++thinnings) {
    for (std::uint64_t seed = 1; seed <= (thinnings == 0 ? 1 : seeds); ++seed) {
      const double start = to_seconds(thread_cpu_time());
      const advisor::Advice advice = advise(requests, capacity, thinnings, seed);
      const double cpu =
          (to_seconds(thread_cpu_time()) - start) / static_cast<double>(requests.size());
      for (const advisor::Findings* findings : {&advice.overall, &advice.recent}) {
        fmt::print(
            "{{\"thinnings\": {}, \"recent\": {}, \"sampled\": {:.4f}, \"sufficient\": {}, "
            "\"margin\": {:.4f}, \"error\": {:.4f}, \"cpu_ns\": {:.0f}}}\n",
            thinnings, findings == &advice.recent,
            findings->sampled_requests / findings->real.asked.requests, findings->sufficient(),
            findings->margin, truth.worst_error(*findings), 1e9 * cpu);
      }
    }
  }
}

}  // namespace
}  // namespace larder

int main(int argc, char** argv) {
  try {
    if (argc != 4) throw larder::UserError("usage: advisor_accuracy TRACE CACHE_BYTES SEEDS");
    larder::compare_with_simulator(argv[1], larder::parse_size(argv[2]), std::stoull(argv[3]));
    return 0;
  } catch (const std::exception& error) {
    std::fprintf(stderr, "advisor_accuracy: %s\n", error.what());
    return 1;
  }
}
