#include "server/admin/monitor.hpp"

#include <prometheus/text_serializer.h>

#include "server/admin/access_log.hpp"
#include "server/admin/node_metrics.hpp"
#include "server/admin/traffic.hpp"

namespace larder::admin {
namespace {

class ThreadReporter final : public cache::Reporter {
 public:
  ThreadReporter(TrafficCounts& counts, AccessLog& log)
      : counts_(counts), log_(log), queue_(log.add_thread()) {}

  void request_ended(const cache::RequestReport& report) override {
    counts_.count(report);
    log_.record(queue_, report);
  }

  void fetch_ended(const cache::FetchReport& report) override { counts_.count(report); }

 private:
  TrafficCounts& counts_;
  AccessLog& log_;
  LogQueue& queue_;
};

}  // namespace

Monitor::Monitor(StatusSource status)
    : status_(std::move(status)),
      traffic_(std::make_unique<Traffic>()),
      log_(std::make_unique<AccessLog>()) {}

Monitor::~Monitor() = default;

void Monitor::configure(const config::Config& config) {
  log_->open(config.access_log);
  for (const config::Route& route : config.routes) traffic_->add_route(route.name);
}

void Monitor::reopen_log() {
  log_->reopen();
}

std::unique_ptr<cache::Reporter> Monitor::make_reporter() {
  return std::make_unique<ThreadReporter>(traffic_->add_thread(), *log_);
}

void Monitor::count_purge(cache::Purge::Kind kind) {
  traffic_->count_purge(kind);
}

std::vector<prometheus::MetricFamily> Monitor::Collect() const {
  Families families;
  traffic_->describe(families);
  describe_node(status_(), families);
  families.counter("access_log_dropped_lines_total", "Lines lost to a slow or failing log.")
      .add(log_->dropped());
  describe_process(started_, families);
  return families.take();
}

std::string Monitor::scrape() const {
  return prometheus::TextSerializer().Serialize(Collect());
}

}  // namespace larder::admin
