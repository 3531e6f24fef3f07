#include "lab/report/view.hpp"

#include <algorithm>
#include <cmath>
#include <tuple>

namespace larder::report {

using policies::Kind;
using policies::Objective;

View::View(const sim::Results& results)
    : results_(results),
      recommended_(results.recommended()),
      sizes_(results.sizes),
      measures_{Objective::bytes, Objective::requests} {
  std::ranges::sort(sizes_);
  if (results.options.fetch_latency) measures_.push_back(Objective::latency);
  std::iter_swap(measures_.begin(), std::ranges::find(measures_, objective()));
  if (sizes_.empty()) return;
  policies_ = ranking(recommended_ != nullptr ? recommended_->cache_bytes : sizes_.front());
  std::ranges::sort(policies_, {}, [this](const sim::Run* run) {
    return std::tuple(run != recommended_, run->kind != Kind::online, run->total.cost(objective()),
                      run);
  });
}

std::string View::title(Objective measure) const {
  if (measure == Objective::latency) return "Mean wait in " + results_.options.fetch_latency->unit;
  return measure == Objective::bytes ? "Byte miss ratio" : "Miss ratio";
}

double View::value(Objective measure, const sim::Counts& counts) const {
  if (measure == Objective::latency) return counts.mean_latency(*results_.options.fetch_latency);
  return measure == Objective::bytes ? counts.byte_miss_ratio() : counts.miss_ratio();
}

std::string View::text(Objective measure, const sim::Counts& counts) const {
  const double figure = value(measure, counts);
  if (measure != Objective::latency) return fmt::format("{:.2f}%", 100 * figure);
  return fmt::format("{:.{}f} {}", figure, figure < 1 ? 4 : 2,
                     results_.options.fetch_latency->unit);
}

std::string View::tick(Objective measure, double value) const {
  if (measure != Objective::latency) return fmt::format("{:g}%", 100 * value);
  return fmt::format("{:g}", value);
}

std::uint64_t View::unsampled(std::uint64_t amount) const {
  return std::llround(static_cast<double>(amount) / results_.options.sample);
}

std::vector<const sim::Run*> View::ranking(std::uint64_t cache_bytes) const {
  std::vector<const sim::Run*> runs;
  for (const sim::Run& run : results_.runs) {
    if (run.cache_bytes == cache_bytes) runs.push_back(&run);
  }
  std::ranges::sort(runs, {}, [this](const sim::Run* run) {
    return std::pair(run->total.cost(objective()), run);
  });
  return runs;
}

const sim::Run* View::bound(std::uint64_t cache_bytes) const {
  for (const sim::Run* run : ranking(cache_bytes)) {
    if (run->kind != Kind::online && run->policy != "infinite") return run;
  }
  return nullptr;
}

std::string View::style(const sim::Run& run) const {
  constexpr std::ptrdiff_t kColours = 8;
  const auto index =
      std::ranges::find(policies_, run.policy, &sim::Run::policy) - policies_.begin();
  if (run.kind != Kind::online) return fmt::format("p{} bound b{}", index, index % 3);
  if (run.policy == "lru") return fmt::format("p{} lru lead", index);
  return fmt::format("p{} c{}{}", index, index % kColours, index == 0 ? " lead" : "");
}

Html View::key(const sim::Run& run) const {
  return html(R"(<span class="key {}" tabindex="0">{}</span>)", style(run), run.policy);
}

}  // namespace larder::report
