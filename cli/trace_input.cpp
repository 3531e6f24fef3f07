#include "cli/trace_input.hpp"

#include <array>
#include <filesystem>
#include <limits>

#include "base/units.hpp"
#include "lab/trace/generator.hpp"

namespace larder::cli {
namespace {

constexpr std::string_view kGenerated = "generate:";

char parse_delimiter(std::string_view text) {
  if (text == "tab" || text == "\\t") return '\t';
  if (text == "space") return ' ';
  if (text.size() != 1 || text == "\"") throw UserError("write one character, tab or space");
  return text.front();
}

trace::ReadOptions read_options(const Arguments& arguments) {
  return {
      .format = named<trace::Format>(arguments, "--input-format", trace::kFormatNames),
      .delimiter = arguments.parsed("--delimiter", parse_delimiter),
      .columns =
          arguments.parsed("--columns", trace::parse_columns).value_or(trace::ChosenColumns()),
      .time_unit = named<trace::TimeUnit>(arguments, "--time-unit", trace::kTimeUnitNames),
      .date_order = named<trace::DateOrder>(arguments, "--date-order", trace::kDateOrderNames),
      .size_tolerance = arguments.parsed("--size-tolerance", parse_size),
      .ignore_time = arguments.has("--ignore-time"),
      .ignore_query = arguments.has("--ignore-query"),
      .skip_bad_lines = arguments.has("--skip-bad-lines"),
      .size_of = arguments.parsed("--sizes-from", trace::read_sizes).value_or(nullptr),
  };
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
  const std::vector<Option> reading{
      {"--limit", "N", "Read only the first N requests"},
      {"--input-format", "NAME", "table, combined, squid, json or oracle-general (detected)"},
      {"--columns", "ROLES", "Of a table or JSON, as in time=1,id=url,size=bytes"},
      {"--delimiter", "CHAR", "Of a table: one character, tab or space (detected)"},
      {"--time-unit", "UNIT", "Of times that are numbers: s, ms, us, ns or days (detected)"},
      {"--date-order", "ORDER", "Of dates like 01/02/2024: dmy or mdy"},
      {"--ignore-time", "", "Take the requests as they stand, one each second"},
      {"--ignore-query", "", "Count URLs that differ only in their query as one object"},
      {"--size-tolerance", "SIZE", "Ignore so small a change in an object's size (detected)"},
      {"--largest-sizes", "", "Give each object its largest size, so that none changes"},
      {"--sizes-from", "FILE", "Take the sizes from lines of 'id size'"},
      {"--skip-bad-lines", "", "Leave out and count a table's unreadable lines"},
  };
  own.insert(own.end(), reading.begin(), reading.end());
  return own;
}

std::unique_ptr<trace::Source> open_trace(const Arguments& arguments, trace::Passes passes,
                                          std::string_view name) {
  const std::vector<std::string> paths = arguments.all(name);
  const auto limit = arguments.whole_number("--limit", 1, std::numeric_limits<std::int64_t>::max());
  const bool resizes = arguments.has("--largest-sizes");
  if (resizes) passes = trace::Passes::many;
  auto source = paths.size() == 1 && paths[0].starts_with(kGenerated)
                    ? trace::generate(trace::parse_workload(paths[0].substr(kGenerated.size())))
                    : trace::open_files(paths, read_options(arguments), passes);
  if (limit) source = trace::limited(std::move(source), *limit);
  return resizes ? trace::at_largest_sizes(std::move(source)) : std::move(source);
}

void refuse_to_overwrite_trace(const Arguments& arguments, const std::string& output) {
  for (const std::string& path : arguments.all("TRACE")) {
    std::error_code missing;
    if (std::filesystem::equivalent(path, output, missing)) {
      throw UserError("{} is the trace being read: write to another file", output);
    }
  }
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
  return named<Output>(arguments, "--format", kNames) == Output::json;
}

}  // namespace larder::cli
