#include "cli/trace_input.hpp"

#include <array>
#include <limits>

#include "lab/trace/generator.hpp"
#include "lab/trace/names.hpp"

namespace larder::cli {
namespace {

constexpr std::string_view kGenerated = "generate:";

trace::ReadOptions read_options(const Arguments&) {
  return {};
}

}  // namespace

Option trace_argument() {
  return {.name = "TRACE",
          .value = "FILE",
          .help =
              "Access logs or traces, plain, gzip or zstd; - for standard input; or "
              "generate:WORKLOAD",
          .required = true,
          .repeats = true};
}

std::vector<Option> with_trace_options(std::vector<Option> own) {
  own.insert(own.end(), {
                            {"--limit", "N", "Read only the first N requests"},
                        });
  return own;
}

std::unique_ptr<trace::Source> open_trace(const Arguments& arguments, trace::Passes passes,
                                          std::string_view name) {
  const std::vector<std::string> paths = arguments.all(name);
  const auto limit = arguments.whole_number("--limit", 1, std::numeric_limits<std::int64_t>::max());
  auto source = paths.size() == 1 && paths[0].starts_with(kGenerated)
                    ? trace::generate(trace::parse_workload(paths[0].substr(kGenerated.size())))
                    : trace::open_files(paths, read_options(arguments), passes);
  return limit ? trace::limited(std::move(source), *limit) : std::move(source);
}

void print_tally(const trace::Tally& tally) {
  for (const std::string& note : tally.notes()) fmt::print(stderr, "{}\n", note);
}

Option table_or_json_option() {
  return {"--format", "FORMAT", "table (the default) or json"};
}

bool wants_json(const Arguments& arguments) {
  enum class Output { table, json };
  constexpr auto kNames = std::to_array<std::string_view>({"table", "json"});
  return trace::parse_name<Output>("format", arguments.text("--format").value_or("table"),
                                   kNames) == Output::json;
}

}  // namespace larder::cli
