#include <cstdio>
#include <utility>

#include "base/units.hpp"
#include "cli/commands.hpp"
#include "cli/progress.hpp"
#include "cli/trace_input.hpp"
#include "lab/report/report.hpp"
#include "lab/sim/print.hpp"
#include "lab/sim/simulator.hpp"
#include "lab/trace/output.hpp"

namespace larder::cli {
namespace {

// Every item of a flag that takes a list and may also be repeated.
template <typename Parse>
auto items_of(const Arguments& arguments, const std::string& name, Parse parse) {
  decltype(parse("")) items;
  for (const std::string& text : arguments.all(name)) {
    const Arguments one(Arguments::Values{{name, {text}}});
    const auto more = *one.parsed(name, parse);
    items.insert(items.end(), more.begin(), more.end());
  }
  return items;
}

std::uint64_t parse_block_size(std::string_view text) {
  const std::uint64_t bytes = parse_size(text);
  if (bytes == 0) throw UserError("a block holds at least one byte");
  return bytes;
}

sim::Options simulation_options(const Arguments& arguments) {
  const sim::Options defaults;
  return {
      .policies = items_of(arguments, "--policy", sim::parse_policies),
      .sizes = items_of(arguments, "--size", sim::parse_sizes),
      .objective =
          arguments.parsed("--objective", policies::parse_objective).value_or(defaults.objective),
      .seed = arguments.whole_number("--seed", 0, UINT64_MAX).value_or(defaults.seed),
      .fetch_latency = arguments.parsed("--fetch-latency", sim::parse_fetch_latency),
      .warmup = arguments.parsed("--warmup", sim::parse_warmup).value_or(defaults.warmup),
      .sample = arguments.parsed("--sample", sim::parse_sample).value_or(defaults.sample),
      .block_size = arguments.parsed("--block-size", parse_block_size).value_or(1),
      .object_overhead = arguments.parsed("--object-overhead", parse_size).value_or(0),
      .max_object_size =
          arguments.parsed("--max-object-size", parse_size).value_or(defaults.max_object_size),
      .charge_policy_memory = arguments.has("--charge-memory"),
      .lru_curve = arguments.has("--curve"),
      .references = arguments.has("--report"),
      .nodes = items_of(arguments, "--nodes", sim::parse_nodes),
      .dispatches = items_of(arguments, "--dispatch", sim::parse_dispatches),
      .window = arguments.parsed("--window", sim::parse_window),
      .threads = static_cast<unsigned>(arguments.whole_number("--threads", 1, 1024).value_or(0)),
  };
}

sim::Results simulate(const Arguments& arguments, sim::Options options) {
  auto source =
      open_trace(arguments, sim::reads_twice(options) ? trace::Passes::many : trace::Passes::one);
  if (options.sample < 1) source = trace::sampled(std::move(source), options.sample, options.seed);
  std::optional<ProgressBar> bar;
  std::string_view stage;
  options.on_progress = [&](const sim::Progress& progress) {
    if (std::exchange(stage, progress.stage) != progress.stage) bar.emplace();
    const double millions = static_cast<double>(progress.requests) / 1e6;
    bar->update(progress.share, fmt::format("{}: {:.1f} million requests", stage, millions));
  };
  sim::Results results = sim::simulate(*source, options);
  results.options.on_progress = nullptr;
  return results;
}

int run(const Arguments& arguments) {
  const auto format = arguments.parsed("--format", sim::parse_format).value_or(sim::Format::table);
  // Opened first, so that a wrong path does not cost a long run.
  std::optional<trace::Output> page;
  if (const auto path = arguments.text("--report")) {
    if (*path == "-") throw UserError("--report needs a file: the results go to standard output");
    refuse_to_overwrite_trace(arguments, *path);
    page.emplace(*path);
  }
  const sim::Results results = simulate(arguments, simulation_options(arguments));
  print_tally(results.trace.tally);
  for (const std::string& note : results.notes()) fmt::print(stderr, "{}\n", note);
  fmt::print("{}", sim::print(results, format, arguments.has("--timing")));
  if (std::fflush(stdout) != 0) throw UserError("cannot write the results to standard output");
  if (page) {
    page->write(report::render(results));
    page->commit();
  }
  return 0;
}

std::string policy_help() {
  std::string online;
  std::string bounds;
  for (const policies::PolicyInfo& policy : policies::all_policies()) {
    (policy.simulator_only() ? bounds : online) += fmt::format(" {}", policy.name);
  }
  return fmt::format("With commas, each as name or name:key=value.\nPolicies:{}\nBounds:{}", online,
                     bounds);
}

}  // namespace

Command sim_command() {
  return {
      .name = "sim",
      .summary = "Show what each policy and cache size would do on a trace or access log",
      .example = "larder sim access.log --policy lru,forecast --size 1%,64GiB",
      .options = with_trace_options({
          trace_argument(),
          {.name = "--policy", .value = "NAMES", .help = policy_help(), .repeats = true},
          {.name = "--size",
           .value = "SIZES",
           .help = "In bytes or as a share of the trace's distinct bytes (1%,3%,10%,30%)",
           .repeats = true},
          {"--objective", "NAME", "What to save: bytes (the default), requests or latency"},
          {"--fetch-latency", "TIME", "Count delayed hits, with fetches of 100ms or 500req"},
          {"--warmup", "SPAN", "Do not count the first 20%, 6h or 50000req"},
          {"--sample", "SHARE", "Simulate this share of the objects, in caches to match"},
          {"--curve", "", "LRU's whole miss-ratio curve, in one pass"},
          {.name = "--nodes",
           .value = "COUNTS",
           .help = "Also run clusters of this many nodes, which share each size",
           .repeats = true},
          {.name = "--dispatch",
           .value = "NAMES",
           .help = "A cluster's ring: static, adaptive or both (the default)",
           .repeats = true},
          {"--window", "SPAN", "Balance a cluster every 1% (the default), 10min or 50000req"},
          {"--block-size", "SIZE", "Round each object up to whole blocks; a node's are 4KiB"},
          {"--object-overhead", "SIZE", "Add this to each object, for its key and headers"},
          {"--max-object-size", "SIZE", "Never store a larger object"},
          {"--charge-memory", "", "Take each policy's own memory out of its cache"},
          {"--seed", "N", "For the policies' random choices and the sample (1)"},
          {"--threads", "N", "Runs at once (one for each core)"},
          {"--format", "NAME", "table (the default), json or csv"},
          {"--report", "FILE", "Also write a page with charts, the bounds and a configuration"},
          {"--timing", "", "Add each run's processor time"},
      }),
      .run = run,
  };
}

}  // namespace larder::cli
