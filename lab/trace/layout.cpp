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

bool opens_json_document(std::string_view line) {
  return line == "[" || line == "{" || line.starts_with("[{");
}

Format detect(const Sample& sample, const ReadOptions& options, const std::string& file) {
  if (opens_json_document(trim(sample.front().text))) {
    throw UserError("{} is not JSON with one request a line: for an array, use jq -c '.[]'", file);
  }
  if (many_pass(sample, is_json_object)) return Format::json;
  if (options.delimiter || options.columns != ChosenColumns()) return Format::table;
  if (fits(sample, *combined_log())) return Format::combined;
  if (fits(sample, *squid_log(options))) return Format::squid;
  if (many_pass(sample, [](std::string_view line) { return contains(line, {"\0", 1}); })) {
    throw UserError("{} is neither text nor an oracleGeneral trace", file);
  }
  return Format::table;
}

}  // namespace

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
      return table(sample, options, file);
  }
}

}  // namespace larder::trace
