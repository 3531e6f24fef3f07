#include "server/cache/proxy.hpp"

#include "server/cache/serve.hpp"

namespace larder::cache {
namespace {

constexpr std::size_t kSpareScratches = 256;

}  // namespace

void Proxy::set_site(const Site& site) {
  // A copy for each loop, so that requests share no reference count between threads.
  worker_.loop.post([this, copy = std::make_shared<const Site>(site)] { site_ = copy; });
}

net::Task<> Proxy::handle(net::Exchange& exchange) {
  Scratch scratch;
  if (!spare_.empty()) {
    scratch = std::move(spare_.back());
    spare_.pop_back();
  }
  Visit visit(worker_, exchange, site_, scratch);
  co_await serve(visit);
  visit.finish();
  if (spare_.size() < kSpareScratches) spare_.push_back(std::move(scratch));
}

void Proxy::on_refused(const net::Client& client, int status) {
  worker_.reporter.request_ended({.time = worker_.clock().now(),
                                  .client = client.address,
                                  .tls = client.tls,
                                  .status = status,
                                  .reason = status == 503 ? "connections" : "bad-request"});
}

}  // namespace larder::cache
