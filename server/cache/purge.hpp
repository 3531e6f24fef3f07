#pragma once

#include <mutex>

#include "server/cache/control.hpp"
#include "server/cache/visit.hpp"

namespace larder::cache {

// With its URL spelled as keys are. Throws UserError if that is not absolute.
Purge normalised(const Site& site, Purge purge);
// A hard purge of one URL, in the same form.
Purge purge_of(const Site& site, const http::Url& url);

// Takes what those gave, and covers every variant, over http and https alike. `done` may be empty.
void apply_purge(store::Store& store, const Purge& purge, const store::Store::OnPurged& done);

// Answers the PURGE method.
net::Task<> serve_purge(Visit& visit);

// The admin API's way in. Any thread may call it.
class Controller final : public Control {
 public:
  explicit Controller(Cache& cache) : cache_(cache) {}

  void set_site(std::shared_ptr<const Site> site);
  std::shared_ptr<const Site> site();

  net::Task<PurgeResult> purge(net::Loop& loop, Purge purge) override;
  net::Task<Inspection> inspect(net::Loop& loop, std::string url) override;

 private:
  Cache& cache_;
  std::mutex mutex_;
  std::shared_ptr<const Site> site_;
};

}  // namespace larder::cache
