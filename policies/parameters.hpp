#pragma once

#include <cstdint>
#include <initializer_list>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace larder::policies {

// A policy as the user names it: "name" or "name:key=value:key=value". Its factory asks for each
// key that it knows, as a literal, and whatever is left is a mistake. Everything throws UserError.
class Parameters {
 public:
  explicit Parameters(std::string_view spec);

  const std::string& policy() const { return policy_; }

  bool flag(std::string_view key, bool fallback);
  double number(std::string_view key, double fallback, double least, double most);
  std::uint64_t whole_number(std::string_view key, std::uint64_t fallback, std::uint64_t least,
                             std::uint64_t most);
  // One of `choices`; the first is the fallback.
  std::string_view choice(std::string_view key, std::initializer_list<std::string_view> choices);

  void reject_unknown_keys() const;

 private:
  struct Setting {
    std::string key;
    std::string value;
  };

  std::optional<std::string_view> take(std::string_view key);

  std::string policy_;
  std::vector<Setting> settings_;
  std::vector<std::string_view> known_keys_;
};

}  // namespace larder::policies
