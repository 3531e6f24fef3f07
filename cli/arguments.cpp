#include <CLI/CLI.hpp>

#include "base/spelling.hpp"
#include "base/text.hpp"
#include "cli/command.hpp"
#include "cli/manual.hpp"

namespace larder::cli {
namespace {

template <typename Number>
Number parse_number(const std::string& text, Number least, Number most, std::string_view kind) {
  if (const auto value = to_number(text, least, most)) return *value;
  throw UserError("'{}' is not a {} from {} to {}", text, kind, least, most);
}

void declare(CLI::App& app, const Option& option) {
  const bool is_flag = option.name.starts_with('-');
  if (is_flag && option.value.empty()) {
    app.add_flag(option.name)->description(option.help)->disable_flag_override();
    return;
  }
  CLI::Option* declared = app.add_option(option.name)->description(option.help);
  declared->type_name(option.value)->required(option.required);
  if (option.repeats) declared->take_all();
  if (option.repeats && !is_flag) declared->expected(1, -1)->allow_extra_args();
}

void declare(CLI::App& parent, const Command& command) {
  CLI::App& app = *parent.add_subcommand(command.name, command.summary);
  if (!command.example.empty()) app.footer("Example:\n  " + command.example);
  for (const Option& option : command.options) declare(app, option);
  for (const Command& subcommand : command.subcommands) declare(app, subcommand);
}

int dispatch(const CLI::App& parent, const std::vector<Command>& commands) {
  for (const Command& command : commands) {
    const CLI::App& app = *parent.get_subcommand(command.name);
    if (!app.parsed()) continue;
    if (!command.run) return dispatch(app, command.subcommands);
    Arguments::Values values;
    for (const Option& option : command.options) {
      const auto& typed = app.get_option(option.name)->results();
      if (!typed.empty()) values[option.name] = typed;
    }
    return command.run(Arguments(std::move(values)));
  }
  fmt::print(stderr, "{}", parent.help());
  return kUsageError;
}

std::string overview_footer() {
  std::string footer =
      "Example:\n  larder serve --origin http://127.0.0.1:8000\n\n"
      "'larder SUBCOMMAND --help' gives its flags and an example.\n\nExit status:";
  for (std::size_t code = 0; code < kExitMeanings.size(); ++code) {
    footer += fmt::format("\n  {}  {}", code, kExitMeanings.at(code));
  }
  return footer;
}

void refuse_unknown_command(const std::vector<Command>& commands,
                            std::span<const std::string> words) {
  if (commands.empty() || words.empty() || words.front().starts_with('-')) return;
  std::vector<std::string_view> names;
  for (const Command& command : commands) {
    if (command.name == words.front()) {
      refuse_unknown_command(command.subcommands, words.subspan(1));
      return;
    }
    names.emplace_back(command.name);
  }
  throw CLI::ParseError(
      fmt::format("unknown command '{}': {}", words.front(), suggest(words.front(), names)),
      kUsageError);
}

}  // namespace

std::optional<std::string> Arguments::text(std::string_view name) const {
  const auto found = values_.find(name);
  if (found == values_.end()) return std::nullopt;
  return found->second.back();
}

std::vector<std::string> Arguments::all(std::string_view name) const {
  const auto found = values_.find(name);
  return found == values_.end() ? std::vector<std::string>() : found->second;
}

std::optional<std::uint64_t> Arguments::whole_number(std::string_view name, std::uint64_t least,
                                                     std::uint64_t most) const {
  return parsed(name,
                [&](const auto& text) { return parse_number(text, least, most, "whole number"); });
}

std::optional<double> Arguments::number(std::string_view name, double least, double most) const {
  return parsed(name, [&](const auto& text) { return parse_number(text, least, most, "number"); });
}

int run_command_line(const std::vector<Command>& commands, int argc, char** argv) {
  CLI::App app(fmt::format("Larder: {}.", kPurpose), "larder");
  app.set_version_flag("--version", "larder " LARDER_VERSION);
  app.require_subcommand(0, 1);
  for (const Command& command : commands) declare(app, command);
  app.footer(overview_footer());

  std::vector<std::string> words(argv + std::min(argc, 1), argv + argc);
  if (!words.empty() && words.front() == "help") {
    words.erase(words.begin());
    words.emplace_back("--help");
  }
  try {
    refuse_unknown_command(commands, words);
    std::ranges::reverse(words);  // CLI11 takes them from the back.
    app.parse(words);
  } catch (const CLI::Success& help_or_version) {
    return app.exit(help_or_version);
  } catch (const CLI::ParseError& error) {
    fmt::print(stderr, "larder: {} (see --help)\n", error.what());
    return kUsageError;
  }
  return dispatch(app, commands);
}

}  // namespace larder::cli
