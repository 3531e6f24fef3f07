#include "policies/parameters.hpp"

#include <algorithm>

#include "base/error.hpp"
#include "base/spelling.hpp"
#include "base/text.hpp"

namespace larder::policies {

Parameters::Parameters(std::string_view spec) : policy_(spec.substr(0, spec.find(':'))) {
  for (auto rest = spec.substr(policy_.size()); !rest.empty();) {
    rest.remove_prefix(1);
    const auto setting = rest.substr(0, rest.find(':'));
    rest.remove_prefix(setting.size());

    const auto equals = setting.find('=');
    if (equals == std::string_view::npos || equals == 0) {
      throw UserError("policy {}: '{}' is not a parameter; write {}:key=value", policy_, setting,
                      policy_);
    }
    const std::string key(setting.substr(0, equals));
    if (std::ranges::find(settings_, key, &Setting::key) != settings_.end()) {
      throw UserError("policy {}: '{}' is given twice", policy_, key);
    }
    settings_.push_back({key, std::string(setting.substr(equals + 1))});
  }
}

bool Parameters::flag(std::string_view key, bool fallback) {
  const auto text = take(key);
  if (!text) return fallback;
  if (*text == "true" || *text == "false") return *text == "true";
  throw UserError("policy {}: {} must be true or false, not '{}'", policy_, key, *text);
}

double Parameters::number(std::string_view key, double fallback, double least, double most) {
  const auto text = take(key);
  if (!text) return fallback;
  if (const auto value = to_number(*text, least, most)) return *value;
  throw UserError("policy {}: {} must be a number from {} to {}, not '{}'", policy_, key, least,
                  most, *text);
}

std::uint64_t Parameters::whole_number(std::string_view key, std::uint64_t fallback,
                                       std::uint64_t least, std::uint64_t most) {
  const auto text = take(key);
  if (!text) return fallback;
  if (const auto value = to_number(*text, least, most)) return *value;
  throw UserError("policy {}: {} must be a whole number from {} to {}, not '{}'", policy_, key,
                  least, most, *text);
}

std::string_view Parameters::choice(std::string_view key,
                                    std::initializer_list<std::string_view> choices) {
  const auto text = take(key);
  if (!text) return *choices.begin();
  if (const auto* found = std::ranges::find(choices, *text); found != choices.end()) return *found;
  throw UserError("policy {}: unknown {} '{}'; {}", policy_, key, *text,
                  suggest(*text, {choices.begin(), choices.size()}));
}

void Parameters::reject_unknown_keys() const {
  for (const auto& [key, value] : settings_) {
    if (std::ranges::find(known_keys_, key) != known_keys_.end()) continue;
    if (known_keys_.empty()) {
      throw UserError("policy {} takes no parameters, but '{}' is given", policy_, key);
    }
    throw UserError("policy {}: unknown parameter '{}'; {}", policy_, key,
                    suggest(key, known_keys_));
  }
}

std::optional<std::string_view> Parameters::take(std::string_view key) {
  known_keys_.push_back(key);
  const auto found = std::ranges::find(settings_, key, &Setting::key);
  if (found == settings_.end()) return std::nullopt;
  return found->value;
}

}  // namespace larder::policies
