#pragma once

#include <filesystem>
#include <optional>
#include <string>
#include <vector>

#include "config/config.hpp"

namespace larder::config {

// LARDER_ADMIN_TOKEN, unless it is unset or empty.
std::optional<std::string> token_from_environment();

// The flags of `larder serve`, as typed. Each replaces the file's setting.
struct Overrides {
  std::optional<std::string> origin;  // Of the catch-all route, which is added if there is none.
  std::optional<std::string> listen;
  std::optional<std::string> admin;
  std::optional<std::string> store;
  std::optional<std::string> size;
  std::optional<std::string> ram;
  std::optional<std::string> policy;
  std::optional<std::string> objective;
  std::optional<std::string> threads;
  std::optional<std::string> access_log;
  // From LARDER_ADMIN_TOKEN. It counts only where the file gives no token.
  std::optional<std::string> admin_token = token_from_environment();
};

// Throws a UserError with one line for each problem: "FILE:LINE: key: cause: cure", or
// "--flag: cause: cure". Reads only the file and those that it names, and changes nothing.
Config load(const std::optional<std::filesystem::path>& file, const Overrides& overrides = {});

// For a client of the admin API: where to connect, and with what token. The file's other settings
// are not looked at, since they may name files that only the node can read. Throws as load() does.
Admin load_admin(const std::optional<std::filesystem::path>& file, const Overrides& overrides);

// Every key that the loader knows, spelled like "store.size" and "routes.origin.urls".
std::vector<std::string> known_keys();

}  // namespace larder::config
