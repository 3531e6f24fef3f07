#pragma once

#include <prometheus/collectable.h>

#include <memory>
#include <string>

#include "config/config.hpp"
#include "server/admin/status.hpp"
#include "server/cache/control.hpp"
#include "server/telemetry/report.hpp"

namespace larder::advisor {
class Advisor;
}  // namespace larder::advisor

namespace larder::admin {

class AccessLog;
class History;
class Traffic;

// A node's metrics, history, access log and advisor. It lives as long as the node, so counters
// survive a reload. Any thread may call it.
class Monitor final : public prometheus::Collectable {
 public:
  explicit Monitor(StatusSource status);
  // Writes out what is left of the log. Every reporter must be gone by now.
  ~Monitor() override;
  Monitor(const Monitor&) = delete;
  Monitor& operator=(const Monitor&) = delete;

  // At the start and on each reload: opens the access log anew, and starts the series of new routes
  // at zero. Throws UserError, and changes nothing, if the log cannot be opened.
  void configure(const config::Config& config);
  // Opens the same log again after rotation, as when a reload was refused. A failure is logged.
  void reopen_log();

  // One for each network thread.
  std::unique_ptr<telemetry::Reporter> make_reporter();

  // Records the traffic on `loop` and by its clock, until it stops. Call it once.
  void keep_history(net::Loop& loop);

  void count_purge(cache::Purge::Kind kind);

  NodeStatus status() const { return status_(); }
  std::vector<prometheus::MetricFamily> Collect() const override;
  // The same, in Prometheus's text format.
  std::string scrape() const;
  // As JSON: docs/advisor.md.
  std::string advice() const;
  // These two are JSON too: docs/admin.md. An unknown span is a UserError.
  std::string summary() const;
  std::string history(std::string_view span, const Clock& clock) const;

 private:
  StatusSource status_;
  Time started_ = system_clock().now();
  std::unique_ptr<Traffic> traffic_;
  std::unique_ptr<History> history_;
  std::unique_ptr<AccessLog> log_;
  std::unique_ptr<advisor::Advisor> advisor_;
};

}  // namespace larder::admin
