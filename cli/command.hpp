#pragma once

#include <functional>
#include <map>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "base/error.hpp"

// Subcommands describe their flags as data, so that only arguments.cpp compiles CLI11.
namespace larder::cli {

// The exit code for a command or flag that is unknown or missing.
inline constexpr int kUsageError = 2;

struct Option {
  // "--size" for a flag, "TRACE" for a positional argument.
  std::string name;
  // The value's placeholder in --help, such as "SIZE". Empty makes a flag a switch.
  std::string value;
  std::string help;
  bool required = false;
  bool repeats = false;
};

// What the user typed, by Option::name.
class Arguments {
 public:
  using Values = std::map<std::string, std::vector<std::string>, std::less<>>;

  explicit Arguments(Values values) : values_(std::move(values)) {}

  bool has(std::string_view name) const { return values_.contains(name); }
  std::optional<std::string> text(std::string_view name) const;
  std::vector<std::string> all(std::string_view name) const;
  std::optional<std::uint64_t> whole_number(std::string_view name, std::uint64_t least,
                                            std::uint64_t most) const;
  std::optional<double> number(std::string_view name, double least, double most) const;

  // The value through `parse`, with the flag's name put before any UserError.
  template <typename Parse>
  auto parsed(std::string_view name, Parse parse) const
      -> std::optional<decltype(parse(std::string()))> {
    const auto typed = text(name);
    if (!typed) return std::nullopt;
    try {
      return parse(*typed);
    } catch (const UserError& error) {
      throw UserError("{}: {}", name, error.what());
    }
  }

 private:
  Values values_;
};

struct Command {
  std::string name;
  std::string summary;
  std::string example;
  std::vector<Option> options;
  // Returns the exit code. Empty when the command only groups subcommands.
  std::function<int(const Arguments&)> run;
  std::vector<Command> subcommands;
};

// Exit codes: 0 for success, 1 when the command fails, 2 when the command line cannot be read.
int run_command_line(const std::vector<Command>& commands, int argc, char** argv);

}  // namespace larder::cli
