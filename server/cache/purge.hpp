#pragma once

#include <mutex>

#include "server/cache/control.hpp"
#include "server/cache/visit.hpp"

namespace larder::cache {

// Covers every variant, over http and https alike. `done` may be empty.
void purge_url(store::Store& store, const Site& site, const http::Url& url, bool soft,
               const store::Store::OnPurged& done);

// Answers the PURGE method.
net::Task<> serve_purge(Visit& visit);

// The admin API's way in. Any thread may call it.
class Controller final : public Control {
 public:
  explicit Controller(Cache& cache) : cache_(cache) {}

  void set_site(std::shared_ptr<const Site> site);

  net::Task<bool> purge(net::Loop& loop, Purge purge) override;
  net::Task<Inspection> inspect(net::Loop& loop, std::string url) override;

 private:
  std::shared_ptr<const Site> site();

  Cache& cache_;
  std::mutex mutex_;
  std::shared_ptr<const Site> site_;
};

}  // namespace larder::cache
