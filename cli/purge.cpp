#include <fmt/format.h>

#include "cli/commands.hpp"
#include "config/load.hpp"
#include "server/admin/client.hpp"
#include "server/telemetry/labels.hpp"

namespace larder::cli {
namespace {

std::vector<cache::Purge> purges_asked(const Arguments& arguments) {
  std::vector<cache::Purge> purges;
  for (std::size_t kind = 0; kind < telemetry::kPurgeKinds.size(); ++kind) {
    for (const std::string& text :
         arguments.all(fmt::format("--{}", telemetry::kPurgeKinds[kind]))) {
      purges.push_back({static_cast<cache::Purge::Kind>(kind), text, arguments.has("--soft")});
    }
  }
  return purges;
}

void print_nodes(std::string_view label, const std::vector<std::string>& names) {
  if (!names.empty()) fmt::print("  {}: {}\n", label, fmt::join(names, " "));
}

void print_warnings(const std::vector<std::string>& warnings) {
  // Each then follows its purge where both streams go to one file.
  if (!warnings.empty()) std::fflush(stdout);
  for (const std::string& warning : warnings) fmt::print(stderr, "larder: warning: {}\n", warning);
}

int purge(const Arguments& arguments) {
  const std::vector<cache::Purge> purges = purges_asked(arguments);
  if (purges.empty()) {
    fmt::print(stderr, "larder: say what to purge, with --url, --prefix or --tag (see --help)\n");
    return kUsageError;
  }
  const config::Admin node =
      config::load_admin(arguments.text("--config"), {.admin = arguments.text("--admin")});
  bool complete = true;
  bool reached_all = true;
  for (const cache::Purge& purge : purges) {
    const cache::PurgeResult result = admin::send_purge(node, purge, [] {
      fmt::print(stderr, "larder: too many purges await the node's sweep; trying again\n");
    });
    fmt::print("{} {} {}\n", purge.soft ? "marked stale:" : "purged:",
               telemetry::kPurgeKinds.at(static_cast<std::size_t>(purge.kind)), purge.text);
    print_nodes("confirmed", result.confirmed);
    print_nodes("unreached", result.unreached);
    print_warnings(result.warnings);
    complete = complete && result.complete;
    reached_all = reached_all && result.unreached.empty();
  }
  if (complete) return 0;
  // With every member reached, only the log can be missing.
  fmt::print(stderr, "larder: some node may still serve what was purged: {}\n",
             reached_all ? "etcd has not logged it, so repeat the purge when etcd is back"
                         : "repeat the purge");
  return 1;
}

Option subject(std::string name, std::string value, std::string help) {
  return {std::move(name), std::move(value), std::move(help) + "; may be repeated", false, true};
}

}  // namespace

Command purge_command() {
  return {.name = "purge",
          .summary = "Remove objects from a running node, by URL, prefix or tag",
          .example = "larder purge --prefix https://example.org/assets/ --soft",
          .options =
              {
                  subject("--url", "URL", "All variants of this absolute URL"),
                  subject("--prefix", "URL", "Every URL that starts with this"),
                  subject("--tag", "TAG", "Every object that the origin gave this tag"),
                  {"--soft", "", "Mark them stale, rather than remove them"},
                  {"--admin", "ADDR", "The node's admin address (default 127.0.0.1:9180)"},
                  {"--config", "FILE",
                   "The node's file, for its address and token (otherwise LARDER_ADMIN_TOKEN)"},
              },
          .run = purge};
}

}  // namespace larder::cli
