#include "server/admin/monitor.hpp"

#include <prometheus/text_serializer.h>

#include "server/admin/access_log.hpp"
#include "server/admin/advice.hpp"
#include "server/admin/cluster.hpp"
#include "server/admin/history.hpp"
#include "server/admin/node_metrics.hpp"
#include "server/admin/traffic.hpp"
#include "server/advisor/advisor.hpp"

namespace larder::admin {
namespace {

class ThreadReporter final : public telemetry::Reporter {
 public:
  ThreadReporter(TrafficCounts& counts, AccessLog& log, advisor::Tap& tap)
      : counts_(counts), log_(log), queue_(log.add_thread()), tap_(tap) {}

  void request_ended(const telemetry::RequestReport& report) override {
    if (!report.for_peer) {
      counts_.count(report);
      log_.record(queue_, report);
    }
    if (!report.peer.empty()) return;
    if (const auto request = for_advisor(report)) tap_.record(*request);
  }

  void slice_ended(const telemetry::SliceReport& report) override {
    tap_.record(for_advisor(report));
  }

  void fetch_ended(const telemetry::FetchReport& report) override { counts_.count(report); }

 private:
  TrafficCounts& counts_;
  AccessLog& log_;
  LogQueue& queue_;
  advisor::Tap& tap_;
};

net::Task<> record_history(net::Loop& loop, const Traffic& traffic, History& history,
                           Duration first_due) {
  for (Duration due = first_due;; due = history.record(loop.clock(), traffic.totals())) {
    const bool running = co_await loop.sleep(due - loop.clock().monotonic());
    if (!running) co_return;
  }
}

}  // namespace

Monitor::Monitor(StatusSource status)
    : status_(std::move(status)),
      traffic_(std::make_unique<Traffic>()),
      history_(std::make_unique<History>()),
      log_(std::make_unique<AccessLog>()),
      advisor_(std::make_unique<advisor::Advisor>()) {}

Monitor::~Monitor() = default;

void Monitor::configure(const config::Config& config) {
  log_->open(config.access_log);
  for (const config::Route& route : config.routes) traffic_->add_route(route.name);
  const store::Stats store = status_().store;
  advisor_->watch({.policy = config.policy,
                   .objective = policies::parse_objective(config.objective),
                   .capacity = store.capacity,
                   .used = store.used});
}

void Monitor::reopen_log() {
  log_->reopen();
}

std::unique_ptr<telemetry::Reporter> Monitor::make_reporter() {
  return std::make_unique<ThreadReporter>(traffic_->add_thread(), *log_, advisor_->add_tap());
}

void Monitor::keep_history(net::Loop& loop) {
  const Duration due = history_->record(loop.clock(), traffic_->totals());
  loop.post([this, &loop, due] { loop.spawn(record_history(loop, *traffic_, *history_, due)); });
}

void Monitor::count_purge(cache::Purge::Kind kind) {
  traffic_->count_purge(kind);
}

std::vector<prometheus::MetricFamily> Monitor::Collect() const {
  Families families;
  traffic_->describe(families);
  const NodeStatus status = status_();
  describe_node(status, families);
  if (status.cluster) describe_cluster(*status.cluster, families);
  describe_advice(advisor_->advice(), advisor_->cpu_seconds(), families);
  families.counter("access_log_dropped_lines_total", "Lines lost to a slow or failing log.")
      .add(log_->dropped());
  describe_process(started_, families);
  return families.take();
}

std::string Monitor::scrape() const {
  return prometheus::TextSerializer().Serialize(Collect());
}

std::string Monitor::advice() const {
  return to_json(advisor_->advice());
}

std::string Monitor::summary() const {
  return to_json(status_(), system_clock().now() - started_, traffic_->reasons());
}

std::string Monitor::history(std::string_view span, const Clock& clock) const {
  return history_->to_json(span, clock);
}

}  // namespace larder::admin
