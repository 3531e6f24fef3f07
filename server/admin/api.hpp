#pragma once

#include "config/config.hpp"
#include "server/admin/status.hpp"
#include "server/cache/control.hpp"
#include "server/net/exchange.hpp"
#include "server/telemetry/recorder.hpp"

namespace larder::admin {

// What the admin listener serves: docs/admin.md. `recorder` and `cache` must outlive it.
class Api final : public net::Handler {
 public:
  Api(config::Admin settings, telemetry::Recorder& recorder, StatusSource status,
      cache::Control& cache);

  // For a reload. Call it on the listener's loop.
  void set_token(std::string token) { settings_.token = std::move(token); }

  const config::Limits& limits() const override { return limits_; }
  net::Task<> handle(net::Exchange& exchange) override;
  void on_refused(const net::Client& /*client*/, int /*status*/) override {}

 private:
  config::Admin settings_;
  config::Limits limits_;
  telemetry::Recorder& recorder_;
  StatusSource status_;
  cache::Control& cache_;
};

}  // namespace larder::admin
