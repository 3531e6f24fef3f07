#include <unistd.h>

#include "cli/commands.hpp"
#include "cli/progress.hpp"
#include "cli/trace_input.hpp"
#include "lab/sim/options.hpp"
#include "lab/stats/stats.hpp"
#include "lab/trace/generator.hpp"
#include "lab/trace/text.hpp"
#include "lab/trace/writer.hpp"

namespace larder::cli {
namespace {

using trace::OutputFormat;
using SourcePtr = std::unique_ptr<trace::Source>;

// The bar lasts as long as the source.
SourcePtr with_progress(SourcePtr source) {
  return trace::watched(std::move(source), [bar = std::make_shared<ProgressBar>()](
                                               std::optional<double> done) { bar->update(done); });
}

int run_stats(const Arguments& arguments) {
  const bool as_json = wants_json(arguments);
  const stats::Stats stats =
      stats::measure(*with_progress(open_trace(arguments, trace::Passes::many)));
  print_tally(stats.tally);
  trace::Output output("-");
  output.write(as_json ? stats::to_json(stats) : stats::to_table(stats));
  output.commit();
  return 0;
}

OutputFormat output_format(const Arguments& arguments) {
  if (const auto chosen = named<OutputFormat>(arguments, "--to", trace::kOutputFormatNames)) {
    return *chosen;
  }
  const std::string name = trace::lower_case(
      std::filesystem::path(arguments.text("--output").value_or("")).filename().string());
  if (contains(name, ".oraclegeneral")) return OutputFormat::oracle_general;
  return contains(name, ".csv") ? OutputFormat::csv : OutputFormat::lrb;
}

SourcePtr open_for_writing(const Arguments& arguments) {
  const bool looks_ahead = output_format(arguments) == OutputFormat::oracle_general;
  return open_trace(arguments, looks_ahead ? trace::Passes::many : trace::Passes::one);
}

int write(const Arguments& arguments, SourcePtr source) {
  const std::string path = arguments.text("--output").value_or("-");
  const trace::WriteOptions options{output_format(arguments), arguments.has("--renumber")};
  if (path == "-" && options.format == OutputFormat::oracle_general &&
      ::isatty(STDOUT_FILENO) == 1) {
    throw UserError("oracle-general is binary: name a file with --output");
  }
  refuse_to_overwrite_trace(arguments, path);
  trace::Output output(path);
  if (path != "-") source = with_progress(std::move(source));
  const trace::Written written = trace::write_trace(*source, options, output);
  output.commit();
  source.reset();
  print_tally(written.tally);
  if (written.rounded_times) {
    fmt::print(stderr, "Times were rounded down to whole seconds; --to csv keeps them\n");
  }
  if (path != "-") {
    fmt::print(stderr, "Wrote {} to {}\n", trace::count_of(written.requests, "request"), path);
  }
  return 0;
}

int run_convert(const Arguments& arguments) {
  return write(arguments, open_for_writing(arguments));
}

int run_sample(const Arguments& arguments) {
  const double share = *arguments.parsed("--share", sim::parse_sample);
  const std::uint64_t seed = arguments.whole_number("--seed", 0, UINT64_MAX).value_or(1);
  return write(arguments, trace::sampled(open_for_writing(arguments), share, seed));
}

int run_generate(const Arguments& arguments) {
  return write(arguments,
               trace::generate(trace::parse_workload(arguments.text("WORKLOAD").value_or("zipf"))));
}

std::vector<Option> with_output_options(std::vector<Option> own) {
  own.push_back({"--output", "FILE", "Instead of standard output; .gz and .zst compress it"});
  own.push_back({"--to", "FORMAT", "lrb, csv or oracle-general (by the file's name, else lrb)"});
  own.push_back({"--renumber", "", "Number the objects from 0, so that no hash of a URL remains"});
  return own;
}

constexpr const char* kWorkloadHelp =
    "PATTERN:key=value,... (default zipf)\n"
    "Patterns: zipf scan loop burst reversal shift\n"
    "Keys: requests=1e6 objects=1e5 alpha=0.9 rate=1000 seed=1 size=16KiB max-size=1GiB\n"
    "sizes=lognormal|fixed|uniform|pareto period=REQUESTS share=0.2";

}  // namespace

Command trace_command() {
  return {.name = "trace",
          .summary = "Describe, convert, sample or generate a trace",
          .example = "larder trace stats access.log",
          .subcommands = {
              {.name = "stats",
               .summary = "Show a trace's size, popularity and reuse",
               .example = "larder trace stats /var/log/nginx/access.log*",
               .options = with_trace_options({trace_argument(), table_or_json_option()}),
               .run = run_stats},
              {.name = "convert",
               .summary = "Write logs or traces as one trace in another format",
               .example = "larder trace convert access.log* --renumber --output site.tr.zst",
               .options = with_trace_options(with_output_options({trace_argument()})),
               .run = run_convert},
              {.name = "sample",
               .summary = "Keep every request for a share of the objects",
               .example = "larder trace sample huge.tr.zst --share 1% --output small.tr.zst",
               .options = with_trace_options(with_output_options({
                   trace_argument(),
                   {.name = "--share",
                    .value = "SHARE",
                    .help = "Such as 1% or 0.01",
                    .required = true},
                   {"--seed", "N", "Another seed chooses other objects (default 1)"},
               })),
               .run = run_sample},
              {.name = "generate",
               .summary = "Write a synthetic trace",
               .example = "larder trace generate scan:requests=5e6,alpha=0.8 --output scan.tr",
               .options = with_output_options({{"WORKLOAD", "TEXT", kWorkloadHelp}}),
               .run = run_generate},
          }};
}

}  // namespace larder::cli
