#include "cli/manual.hpp"

#include <absl/strings/str_replace.h>

namespace larder::cli {
namespace {

constexpr std::string_view kManualOpening = R"roff(.SH SYNOPSIS
.B larder
.I COMMAND
.RI [ OPTION ...]
.br
.B larder
.RI [ COMMAND ]
.B \-\-help
.br
.B larder \-\-version
.SH DESCRIPTION
Larder is a CDN edge node.
It serves from a store on disk that survives crashes,
and shows on your own access logs how much origin traffic each eviction policy would save.
.PP
A SIZE is written as 512MiB or 10GiB, and a TIME as 250ms, 30s or 7d.
An ADDR is host:port; a bare port is on loopback, and :port is on every IPv4 interface.
.SH COMMANDS
)roff";

constexpr std::string_view kManualClosing = R"roff(.SH SIGNALS
.B larder serve
acts on these.
.TP
.B SIGHUP
Reads the configuration again and reopens the access log.
A bad file is refused, and the old settings stay.
.TP
.B SIGUSR1
Only reopens the access log.
.TP
.BR SIGTERM ", " SIGINT
Closes the listeners, lets the requests under way finish, and exits.
A second one ends the wait.
.SH ENVIRONMENT
.TP
.B LARDER_ADMIN_TOKEN
The admin API's token, if the configuration has none.
.TP
.BR LARDER_CLUSTER_SELF ", " LARDER_CLUSTER_SECRET ", " LARDER_ETCD_PASSWORD
Likewise for cluster.self, cluster.secret and cluster.etcd.password.
.TP
.B LARDER_MODULES
The directory of larder\-dqn.so, which the policy lru\-base needs.
.TP
.B NOTIFY_SOCKET
Set by systemd, which is then told when the node is ready.
.SH FILES
.TP
.I /etc/larder/larder.yaml
The configuration of larder.service.
Commands read it only if they are given its name.
.TP
.I /var/cache/larder
The service's store.
.TP
.I /var/log/larder/access.log
Its access log.
.SH SEE ALSO
The manual in
.IR /usr/share/doc/larder/docs :
start with operations.md and configuration.md.
)roff";

// Each line starts with \& so that a leading dot or quote is not taken for a request.
std::string roff(const std::string& text) {
  return "\\&" + absl::StrReplaceAll(
                     text, {{"\\", "\\e"}, {"-", "\\-"}, {"'", "\\(aq"}, {"\n", "\n.br\n\\&"}});
}

std::string describe_option(const Option& option) {
  const bool is_flag = option.name.starts_with('-');
  const std::string heading =
      is_flag ? fmt::format("\\fB{}\\fR \\fI{}\\fR", roff(option.name), roff(option.value))
              : fmt::format("\\fI{}\\fR{}", roff(option.name), option.repeats ? "..." : "");
  return fmt::format(".TP\n{}{}\n{}\n", heading, option.required ? " (required)" : "",
                     roff(option.help));
}

std::string describe_command(const Command& command, const std::string& parent) {
  const std::string name = parent + " " + command.name;
  std::string page = fmt::format(".SS {}\n{}.\n", name, roff(command.summary));
  for (const Option& option : command.options) page += describe_option(option);
  if (command.run) page += fmt::format(".PP\nExample:\n.IP\n\\fB{}\\fR\n", roff(command.example));
  for (const Command& subcommand : command.subcommands) page += describe_command(subcommand, name);
  return page;
}

}  // namespace

std::string man_page(const std::vector<Command>& commands) {
  std::string page =
      fmt::format(".TH LARDER 1 \"\" \"Larder {}\"\n.nh\n.ad l\n.SH NAME\nlarder \\- {}\n{}",
                  LARDER_VERSION, kPurpose, kManualOpening);
  for (const Command& command : commands) page += describe_command(command, "larder");
  page += ".SH EXIT STATUS\n";
  for (std::size_t code = 0; code < kExitMeanings.size(); ++code) {
    page += fmt::format(".TP\n.B {}\n{}.\n", code, kExitMeanings.at(code));
  }
  return page.append(kManualClosing);
}

}  // namespace larder::cli
