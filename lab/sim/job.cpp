#include "lab/sim/job.hpp"

#include <algorithm>
#include <array>

#include "base/error.hpp"
#include "base/units.hpp"
#include "lab/sim/cache_run.hpp"

namespace larder::sim {

BoundFactory make_pfoo_l;
BoundFactory make_hro;
BoundFactory make_belady_ad;
BoundFactory make_belatedly;

namespace {

std::unique_ptr<Job> make_infinite(const Task& task, policies::Parameters& /*parameters*/) {
  return std::make_unique<CacheRun>(Task{task.options, "fifo", kUnstorable - 1});
}

struct Bound {
  std::string_view name;
  BoundFactory* make;
  bool needs_future;
};

// Names that the simulator runs by a job of their own, rather than by a plain CacheRun. Each is
// also in the policy registry, and every Kind::bound there is here.
constexpr auto kBounds = std::to_array<Bound>({
    {"infinite", make_infinite, false},
    {"pfoo-l", make_pfoo_l, true},
    {"hro", make_hro, true},
    {"belady-ad", make_belady_ad, true},
    {"belatedly", make_belatedly, true},
});

const Bound* find_bound(const std::string& spec) {
  const auto* found = std::ranges::find(kBounds, policies::find_policy(spec).name, &Bound::name);
  return found == kBounds.end() ? nullptr : found;
}

}  // namespace

std::unique_ptr<Job> make_job(const Task& task) {
  const Bound* bound = find_bound(task.spec);
  if (!bound) return std::make_unique<CacheRun>(task);
  policies::Parameters parameters(task.spec);
  auto job = bound->make(task, parameters);
  parameters.reject_unknown_keys();
  return job;
}

void check_spec(const std::string& spec, const Options& options) {
  if (find_bound(spec)) {
    make_job({options, spec, kMiB});
  } else {
    policies::make_policy(spec, {.capacity = kMiB, .objective = options.objective});
  }
}

bool needs_future(const std::string& spec) {
  const Bound* bound = find_bound(spec);
  return bound ? bound->needs_future : policies::find_policy(spec).kind == policies::Kind::offline;
}

}  // namespace larder::sim
