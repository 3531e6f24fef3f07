#include "lab/trace/layout.hpp"

#include "base/error.hpp"
#include "lab/trace/text.hpp"

namespace larder::trace {
namespace {

// Logs hold some broken lines, and other formats do not pass for a log by chance.
template <typename Test>
bool many_pass(const Sample& sample, Test test) {
  const auto passed =
      std::ranges::count_if(sample, [&](const SampleLine& line) { return test(trim(line.text)); });
  return static_cast<std::size_t>(passed) * 4 >= sample.size();
}

bool fits(const Sample& sample, Layout& layout) {
  return many_pass(sample, [&layout](std::string_view line) {
    try {
      layout.read(line);
      return true;
    } catch (const BadLine&) {
      return false;
    }
  });
}

bool is_json_object(std::string_view line) {
  return line.starts_with('{') && line.ends_with('}') && contains(line, "\"");
}

Format detect(const Sample& sample, const ReadOptions& options, const std::string& file) {
  if (many_pass(sample, is_json_object)) return Format::json;
  if (options.delimiter || options.columns != ChosenColumns()) return Format::table;
  if (fits(sample, *combined_log())) return Format::combined;
  if (fits(sample, *squid_log(options))) return Format::squid;
  if (trim(sample.front().text).starts_with("{\"")) return Format::json;
  if (many_pass(sample, [](std::string_view line) { return contains(line, {"\0", 1}); })) {
    throw UserError("{} is neither text nor an oracleGeneral trace", file);
  }
  return Format::table;
}

}  // namespace

void Layout::take_traits_from(const Columns& columns, std::span<const std::string> names) {
  traits_.has_time = columns.has_time();
  traits_.has_size = columns.index[Role::size].has_value();
  traits_.has_content_length = columns.index[Role::content_length].has_value();
  traits_.time_unit = columns.time_unit;
  traits_.size_kind = size_kind(columns, names);
  traits_.is_unordered = promises_no_order(names);
}

std::string describe(const BadLine& bad, const std::string& file, std::uint64_t line) {
  return fmt::format("{}:{}: {}{}{}", file, line, bad.reason, bad.detail.empty() ? "" : ": ",
                     bad.detail);
}

std::unique_ptr<Layout> choose_layout(const Sample& sample, const ReadOptions& options,
                                      const std::string& file) {
  switch (options.format ? *options.format : detect(sample, options, file)) {
    case Format::combined:
      return combined_log();
    case Format::squid:
      return squid_log(options);
    case Format::json:
      return json_lines(sample, options, file);
    default:
      if (auto log = w3c_log(sample, options, file)) return log;
      return table(sample, options, file);
  }
}

}  // namespace larder::trace
