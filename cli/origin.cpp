#include "lab/live/origin.hpp"

#include <cstdio>

#include "base/descriptors.hpp"
#include "cli/commands.hpp"
#include "cli/stop_signal.hpp"
#include "cli/trace_input.hpp"
#include "lab/trace/text.hpp"

namespace larder::cli {
namespace {

live::OriginOptions origin_options(const Arguments& arguments) {
  if (arguments.has("--trace") && arguments.has("--size")) {
    throw UserError("--size is for an origin without a trace: change a trace's sizes with --scale");
  }
  if (!arguments.has("--trace") && arguments.has("--scale")) {
    throw UserError("--scale multiplies the sizes of a trace: add --trace, or use --size");
  }
  live::OriginOptions options;
  options.listen =
      arguments.parsed("--listen", parse_address).value_or(HostPort{"127.0.0.1", 9000});
  options.default_size = arguments.parsed("--size", parse_size).value_or(options.default_size);
  options.scale = arguments.number("--scale", 1e-9, 1e9).value_or(options.scale);
  options.delay = arguments.parsed("--delay", parse_duration).value_or(options.delay);
  options.max_age = arguments.parsed("--max-age", parse_duration).value_or(options.max_age);
  return options;
}

int run_origin(const Arguments& arguments) {
  raise_descriptor_limit();
  live::OriginOptions options = origin_options(arguments);
  std::unique_ptr<trace::Source> source;
  if (arguments.has("--trace")) source = open_trace(arguments, trace::Passes::one, "--trace");
  options.trace = source.get();
  const live::Origin origin(options);
  print_tally(origin.trace_tally());

  catch_stop_signals();
  fmt::print("origin listening on {}\n", origin.url());
  std::fflush(stdout);
  wait_for_stop_signal();

  const live::OriginTally tally = origin.tally();
  fmt::print("origin served {} and {}\n", trace::count_of(tally.requests, "request"),
             format_size(tally.bytes));
  return 0;
}

}  // namespace

Command origin_command() {
  return {
      .name = "origin",
      .summary = "Serve generated objects, as an origin for replays, benchmarks and trials",
      .example = "larder origin --listen 127.0.0.1:9000 --trace access.log --delay 50ms",
      .options = with_trace_options({
          {"--listen", "ADDR", "Where to listen; port 0 picks a free one (default 127.0.0.1:9000)"},
          {.name = "--trace",
           .value = "FILE",
           .help = "Serve /ID at this trace's sizes; repeat it for several files",
           .repeats = true},
          {"--scale", "FACTOR", "Multiply the trace's sizes by this"},
          {"--size", "SIZE", "Without a trace, the size of every object (default 32KiB)"},
          {"--delay", "TIME", "Wait this long before each answer"},
          {"--max-age", "TIME", "How long caches may keep an object (default 365d)"},
      }),
      .run = run_origin};
}

}  // namespace larder::cli
