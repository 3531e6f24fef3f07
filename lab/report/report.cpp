#include "lab/report/report.hpp"

#include "base/units.hpp"
#include "lab/report/view.hpp"
#include "lab/trace/text.hpp"
#include "lab/trace/times.hpp"

namespace larder::report {
namespace {

using trace::with_commas;

Html facts(const sim::Results& results) {
  const sim::TraceFacts& trace = results.trace;
  const sim::Options& options = results.options;
  Html rows;
  const auto row = [&rows](std::string_view name, std::string_view value) {
    rows += html("<dt>{}</dt><dd>{}</dd>\n", name, value);
  };
  for (const std::string& format : trace.tally.formats) row("Format", format);
  if (options.sample < 1) row("Sample", fmt::format("{:g}% of the objects", 100 * options.sample));
  row("Requests", with_commas(trace.requests) + " for " + format_size(trace.bytes));
  row("Objects", fmt::format("{}{} of {}", trace.estimated ? "about " : "",
                             with_commas(trace.objects), format_size(trace.distinct_bytes)));
  if (trace.tally.has_times) row("Time", trace::format_span(trace.first_time, trace.last_time));
  row("Warm-up", results.warmup_requests == 0
                     ? "none: the caches start empty"
                     : trace::count_of(results.warmup_requests, "request"));
  if (const auto& latency = options.fetch_latency) {
    row("Fetch latency",
        fmt::format("{:g} {}", to_seconds(latency->duration) / latency->seconds_per_unit,
                    latency->unit));
  }
  if (options.block_size > 1) row("Block size", format_size(options.block_size));
  if (options.object_overhead > 0) row("Object overhead", format_size(options.object_overhead));
  if (options.max_object_size < UINT64_MAX)
    row("Largest stored", format_size(options.max_object_size));
  if (options.charge_policy_memory) row("Policy memory", "taken out of the cache");
  row("Seed", std::to_string(options.seed));
  return html("<dl class=\"facts\">\n{}</dl>\n", rows);
}

Html notes(const sim::Results& results) {
  Html items = html(
      "<li>Objects are taken never to expire, so a live cache will also ask the origin when their "
      "lifetimes end.\n");
  for (const auto& list : {results.notes(), results.trace.tally.notes()}) {
    for (const std::string& note : list) {
      items += html("<li>{}{}\n", note, note.ends_with('.') ? "" : ".");
    }
  }
  return html("<ul>\n{}</ul>\n", items);
}

Html glossary(const View& view) {
  Html rows;
  for (const sim::Run* run : view.policies()) {
    rows +=
        html("<dt>{}</dt><dd>{}</dd>\n", run->policy, policies::find_policy(run->policy).summary);
  }
  return html("<dl class=\"facts\">\n{}</dl>\n", rows);
}

}  // namespace

std::string render(const sim::Results& results) {
  const View view(results);
  return html(R"(<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Larder: {0}</title>
<style>{1}</style>
</head>
<body><main>
<header>
<p class="brand">Larder</p>
<h1>What a cache would save</h1>
<p class="trace">On <span id="trace">{0}</span></p>
{2}</header>
{3}{4}{5}<section id="method" class="pair">
<div><h2>What was simulated</h2>
{6}{7}</div>
<div><h2>The policies</h2>
{8}</div>
</section>
</main></body>
</html>
)",
              results.trace.name, style_sheet(view), summary(view), curves(view), size_tabs(view),
              configuration(view), facts(results), notes(results), glossary(view))
      .markup();
}

}  // namespace larder::report
