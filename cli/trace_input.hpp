#pragma once

#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include "cli/command.hpp"
#include "lab/trace/files.hpp"
#include "lab/trace/names.hpp"

// How sim, trace, origin and replay name and read a trace.
namespace larder::cli {

// The positional TRACE argument, which repeats.
Option trace_argument();

// `own`, followed by the flags that say how to read a trace.
std::vector<Option> with_trace_options(std::vector<Option> own);

// The trace that option `name` gives: files, "-", or "generate:WORKLOAD". Throws UserError.
std::unique_ptr<trace::Source> open_trace(const Arguments& arguments, trace::Passes passes,
                                          std::string_view name = "TRACE");

// Throws UserError if `output` is one of the files that TRACE names.
void refuse_to_overwrite_trace(const Arguments& arguments, const std::string& output);

// The enumerator that a flag names, where `names` follows the order of the enumerators.
template <typename Enum>
std::optional<Enum> named(const Arguments& arguments, std::string_view flag,
                          std::span<const std::string_view> names) {
  return arguments.parsed(flag, [names](std::string_view text) {
    return trace::parse_name<Enum>("value", text, names);
  });
}

// Says on standard error which lines were left out or adjusted.
void print_tally(const trace::Tally& tally);

// The --format flag of a command that prints one summary of a trace.
Option table_or_json_option();
bool wants_json(const Arguments& arguments);

}  // namespace larder::cli
