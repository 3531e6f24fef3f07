#include "lab/live/replay.hpp"

#include "base/descriptors.hpp"
#include "base/units.hpp"
#include "cli/commands.hpp"
#include "cli/progress.hpp"
#include "cli/stop_signal.hpp"
#include "cli/trace_input.hpp"
#include "lab/trace/text.hpp"

namespace larder::cli {
namespace {

using trace::with_commas;

constexpr std::uint64_t kMostConnections = 1024;

std::vector<ServerUrl> parse_targets(std::string_view list) {
  std::vector<ServerUrl> targets;
  do {
    targets.push_back(parse_server_url(trim(take_until(list, ','))));
  } while (!list.empty());
  return targets;
}

std::string parse_host(const std::string& text) {
  const ServerUrl url = parse_server_url("http://" + text);
  if (!url.path.empty()) throw UserError("write a host, such as cdn.example.com, without a path");
  return url.authority();
}

Duration parse_positive_duration(std::string_view text) {
  const Duration duration = parse_duration(text);
  if (duration == Duration::zero()) throw UserError("it must be longer than zero");
  return duration;
}

live::ReplayOptions replay_options(const Arguments& arguments) {
  live::ReplayOptions options;
  options.targets = *arguments.parsed("--target", parse_targets);
  options.host = arguments.parsed("--host", parse_host).value_or("");
  options.connections =
      arguments.whole_number("--connections", 1, kMostConnections).value_or(options.connections);
  options.speed = arguments.number("--speed", 1e-6, 1e12);
  options.timeout =
      arguments.parsed("--timeout", parse_positive_duration).value_or(options.timeout);
  options.duration = arguments.parsed("--duration", parse_positive_duration);
  const auto scale = arguments.number("--scale", 1e-9, 1e9);
  if (arguments.has("--send-size")) options.send_size = scale.value_or(1);
  if (scale && !options.send_size) {
    throw UserError("--scale needs --send-size; otherwise give it to the origin, which sets sizes");
  }
  return options;
}

live::ReplayResult replay_with_progress(const trace::Source& source, live::ReplayOptions options) {
  ProgressBar bar;
  catch_stop_signals();
  options.on_progress = [&bar](const live::ReplayResult& so_far, std::optional<double> done) {
    bar.update(
        done, fmt::format("{} requests, {} errors, miss ratio {:.3f}", with_commas(so_far.requests),
                          with_commas(so_far.errors), so_far.miss_ratio()));
    return !stop_signalled();
  };
  return live::replay(source, options);
}

int run_replay(const Arguments& arguments) {
  const bool as_json = wants_json(arguments);
  const live::ReplayOptions options = replay_options(arguments);
  const std::uint64_t sockets = options.connections * options.targets.size();
  constexpr std::uint64_t kOtherDescriptors = 16;
  if (const std::uint64_t limit = raise_descriptor_limit(); sockets + kOtherDescriptors > limit) {
    throw UserError("{} connections do not fit the limit of {} open files: lower --connections",
                    sockets, limit);
  }
  const auto source =
      open_trace(arguments, options.duration ? trace::Passes::many : trace::Passes::one);
  const live::ReplayResult result = replay_with_progress(*source, options);

  print_tally(result.trace_tally);
  for (const auto& [cause, failure] : result.failures) {
    fmt::print(stderr, "{} failed: {} (first {})\n", with_commas(failure.requests), cause,
               failure.first);
  }
  if (result.unlabelled > 0) {
    fmt::print(stderr, "{} counted as misses: no Cache-Status or X-Cache said otherwise\n",
               with_commas(result.unlabelled));
  }
  fmt::print("{}", as_json ? result.to_json() : result.to_table());
  return result.errors == 0 ? 0 : 1;
}

}  // namespace

Command replay_command() {
  return {
      .name = "replay",
      .summary = "Send a trace's requests to a cache, checking every byte that comes back",
      .example = "larder replay access.log --target http://127.0.0.1:8080 --connections 64",
      .options = with_trace_options({
          trace_argument(),
          {.name = "--target",
           .value = "URL",
           .help = "The cache, or several with commas between them, asked in turn",
           .required = true},
          {"--connections", "N", "Requests in flight at most, up to 1024 (default 64)"},
          {"--speed", "FACTOR", "Keep the trace's pace times this, rather than go flat out"},
          {"--duration", "TIME", "Stop after this long, going round the trace if it ends first"},
          {"--timeout", "TIME", "Fail a request that makes no progress this long (default 30s)"},
          {"--host", "HOST", "The Host to send (default: the first target's)"},
          {"--send-size", "", "Ask for /ID?size=N, so that the origin needs no trace"},
          {"--scale", "FACTOR", "With --send-size, multiply the trace's sizes by this"},
          table_or_json_option(),
      }),
      .run = run_replay};
}

}  // namespace larder::cli
