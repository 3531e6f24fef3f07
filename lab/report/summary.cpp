#include <algorithm>

#include "base/store_limits.hpp"
#include "base/units.hpp"
#include "lab/report/view.hpp"
#include "lab/trace/text.hpp"

namespace larder::report {
namespace {

using policies::Objective;

Html card(std::string_view name, std::string_view figure, std::string_view remark) {
  return html("<div><dt>{}</dt><dd><b>{}</b>{}</dd></div>\n", name, figure, remark);
}

Html cost_card(const View& view, const sim::Run& run, const sim::Run* lru) {
  const auto cost = [&view](const sim::Counts& counts) {
    if (view.objective() == Objective::latency) return view.text(Objective::latency, counts);
    return view.objective() == Objective::bytes ? format_size(view.unsampled(counts.miss_bytes))
                                                : trace::with_commas(view.unsampled(counts.misses));
  };
  return card(view.objective() == Objective::latency ? "Mean wait"
              : view.objective() == Objective::bytes ? "Origin traffic"
                                                     : "Origin requests",
              cost(run.total), lru == nullptr ? "" : "against " + cost(lru->total) + " with LRU");
}

Html equal_lru_card(const View& view, const sim::Run& run) {
  const std::vector<sim::Run>& curve = view.results().lru_curve;
  const auto equal = std::ranges::find_if(curve, [&](const sim::Run& point) {
    return point.total.cost(view.objective()) <= run.total.cost(view.objective());
  });
  // The curve has a point every 9%, so a smaller difference means nothing.
  if (equal == curve.end() || trace::ratio(equal->cache_bytes, run.cache_bytes) < 1.15) return {};
  return card("To match it, LRU needs", format_size(equal->cache_bytes),
              fmt::format("about {:.1f} times the cache",
                          trace::ratio(equal->cache_bytes, run.cache_bytes)));
}

// Rounded up to a figure that is easy to type.
std::string store_size(std::uint64_t bytes) {
  bytes = std::max(store_size_for(bytes), kMinStoreSize);
  if (bytes > 20 * kGiB) return fmt::format("{}GiB", round_up(bytes, kGiB) / kGiB);
  return fmt::format("{}MiB", round_up(bytes, kMiB) / kMiB);
}

}  // namespace

Html summary(const View& view) {
  const sim::Run* run = view.recommended();
  if (run == nullptr) return {};
  Html cards = card("Recommended", run->policy, "with a cache of " + format_size(run->cache_bytes));
  cards += cost_card(view, *run, view.results().find("lru", run->cache_bytes));
  cards += card("Kept from the origin", trace::percent(1 - run->total.byte_miss_ratio()),
                "of bytes, and " + trace::percent(1 - run->total.miss_ratio()) + " of requests");
  cards += equal_lru_card(view, *run);
  const std::string verdict = view.results().verdict();
  return html("{}<dl class=\"cards\">\n{}</dl>\n",
              verdict.empty() ? Html() : html("<p class=\"verdict\">{}</p>\n", verdict), cards);
}

Html configuration(const View& view) {
  const sim::Run* run = view.recommended();
  if (run == nullptr) return {};
  Html caveats;
  caveats += store_size_for(run->cache_bytes) < kMinStoreSize
                 ? html(" A node’s store takes at least 32 MiB.")
                 : html(" The size below adds what a node’s store keeps for itself.");
  if (view.results().options.block_size == 1) {
    caveats += html(
        " A node stores whole blocks of 4 KiB, so small objects take more room than here: "
        "<code>--block-size 4KiB</code> counts that.");
  }
  return html(R"(<section id="configuration">
<h2>Recommended configuration</h2>
<p>The best policy at the smallest size tried that gives nine tenths of the greatest benefit.{3}</p>
<div class="pair">
<figure><figcaption>On the command line</figcaption><pre>larder serve --origin URL \
  --size {0} \
  --policy {1} \
  --objective {2}</pre></figure>
<figure><figcaption>In the configuration file</figcaption><pre class="yaml">store:
  size: {0}
policy: {1}
objective: {2}</pre></figure>
</div>
</section>
)",
              store_size(run->cache_bytes), run->policy, policies::to_string(view.objective()),
              caveats);
}

}  // namespace larder::report
