#include "cli/completion.hpp"

#include <algorithm>

#include "policies/registry.hpp"

namespace larder::cli {
namespace {

constexpr const char* kFileNames = ":files\n";

std::string offer(std::string_view typed, std::string_view candidate, std::string_view help) {
  if (!candidate.starts_with(typed)) return "";
  return fmt::format("{}\t{}\n", candidate, help.substr(0, help.find('\n')));
}

bool takes_a_path(const Option& option) {
  return option.value == "FILE" || option.value == "PATH" || option.name == "FILE";
}

// The simulator takes a list of NAMES, and also those that no node can run.
std::string offer_policies(const Option& option, const std::string& typed) {
  const bool is_list = option.value == "NAMES";
  const std::string earlier = is_list ? typed.substr(0, typed.rfind(',') + 1) : "";
  std::string lines;
  for (const policies::PolicyInfo& policy : policies::all_policies()) {
    if (policy.simulator_only() && !is_list) continue;
    lines += offer(typed, earlier + std::string(policy.name), policy.summary);
  }
  return lines;
}

std::string offer_values(const Option& option, const std::string& typed) {
  using enum policies::Objective;
  if (takes_a_path(option)) return kFileNames;
  if (option.name == "--policy") return offer_policies(option, typed);
  std::string lines;
  if (option.name == "--objective") {
    for (const auto each : {bytes, requests, latency}) lines += offer(typed, to_string(each), "");
  }
  return lines;
}

std::string offer_arguments(const Command& command, std::span<const std::string> words) {
  const std::string& typed = words.back();
  std::string flags = offer(typed, "--help", "Print the help and an example");
  bool takes_files = false;
  for (const Option& option : command.options) {
    if (!option.name.starts_with('-')) {
      takes_files |= takes_a_path(option);
    } else if (words.size() > 1 && option.name == words[words.size() - 2] &&
               !option.value.empty()) {
      return offer_values(option, typed);
    } else {
      flags += offer(typed, option.name, option.help);
    }
  }
  return takes_files && !typed.starts_with('-') ? kFileNames : flags;
}

std::string offer_within(const std::vector<Command>& commands, std::span<const std::string> words) {
  if (words.size() > 1) {
    const auto command = std::ranges::find(commands, words.front(), &Command::name);
    if (command == commands.end()) return "";
    return command->run ? offer_arguments(*command, words.subspan(1))
                        : offer_within(command->subcommands, words.subspan(1));
  }
  if (words.back().starts_with('-')) return offer(words.back(), "--help", "Print the help");
  std::string lines;
  for (const Command& command : commands) {
    lines += offer(words.back(), command.name, command.summary);
  }
  return lines;
}

}  // namespace

std::string completions(const std::vector<Command>& commands, std::span<const std::string> words) {
  if (words.empty()) return "";
  const bool is_top_flag = words.size() == 1 && words.back().starts_with('-');
  return offer_within(commands, words) +
         (is_top_flag ? offer(words.back(), "--version", "Print the version") : "");
}

}  // namespace larder::cli
