#pragma once

#include "server/cache/visit.hpp"

namespace larder::cache {

// What the traffic listeners serve on one loop. It must outlive the loop's thread.
class Proxy final : public net::Handler {
 public:
  explicit Proxy(Worker worker) : worker_(worker) {}

  // Any thread may call it. It must come before the first request.
  void set_site(const Site& site);
  // These two only on the loop.
  Worker& worker() { return worker_; }
  const std::shared_ptr<const Site>& site() const { return site_; }

  const config::Limits& limits() const override { return site_->limits; }
  net::Task<> handle(net::Exchange& exchange) override;
  void on_refused(const net::Client& client, int status) override;

 private:
  Worker worker_;
  std::shared_ptr<const Site> site_;
  std::vector<Scratch> spare_;
};

}  // namespace larder::cache
