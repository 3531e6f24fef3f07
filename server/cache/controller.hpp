#pragma once

#include <mutex>

#include "server/cache/control.hpp"
#include "server/cache/visit.hpp"

namespace larder::cache {

// The admin API's way in. Any thread may call it.
class Controller final : public Control {
 public:
  explicit Controller(Cache& cache) : cache_(cache) {}

  void set_site(std::shared_ptr<const Site> site);
  std::shared_ptr<const Site> site();

  net::Task<PurgeAdmission> admit(net::Loop& loop, Purge purge) override;
  net::Task<PurgeResult> purge(net::Loop& loop, Purge purge) override;
  net::Task<Inspection> inspect(net::Loop& loop, std::string url) override;

 private:
  Cache& cache_;
  std::mutex mutex_;
  std::shared_ptr<const Site> site_;
};

}  // namespace larder::cache
