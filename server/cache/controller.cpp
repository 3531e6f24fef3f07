#include "server/cache/controller.hpp"

#include "server/cache/lookup.hpp"
#include "server/cache/purge.hpp"
#include "server/cache/purge_admission.hpp"

namespace larder::cache {
namespace {

StoredVariant describe(const Copy& copy, Time now) {
  const http::Freshness freshness = copy.freshness(now);
  return {.status = copy.meta.status,
          .headers = copy.object->head().headers,
          .tags = copy.object->head().tags,
          .size = copy.size(),
          .sliced = copy.meta.slicing.has_value(),
          .age = freshness.age(now),
          .lifetime = freshness.lifetime,
          .fresh = freshness.ttl(now) > Duration(0)};
}

}  // namespace

void Controller::set_site(std::shared_ptr<const Site> site) {
  const std::lock_guard lock(mutex_);
  site_ = std::move(site);
}

std::shared_ptr<const Site> Controller::site() {
  const std::lock_guard lock(mutex_);
  return site_;
}

net::Task<PurgeAdmission> Controller::admit(net::Loop& loop, Purge purge) {
  const std::shared_ptr<const Site> current = site();
  return admit_purge(loop, cache_.store, current, normalised(*current, std::move(purge)));
}

net::Task<PurgeResult> Controller::purge(net::Loop& loop, Purge purge) {
  return purge_alone(loop, cache_.store, normalised(*site(), std::move(purge)));
}

net::Task<Inspection> Controller::inspect(net::Loop& loop, std::string url) {
  const http::Url parts = absolute_url(url);
  const std::shared_ptr<const Site> current = site();
  const Route* route = current->route_for(parts);
  Inspection inspection{.key = purge_of(*current, parts).text,
                        .route = route != nullptr ? route->name : ""};
  inspection.not_stored_reason = cache_.notes.find(inspection.key).not_stored_reason;
  for (const std::uint64_t variant : cache_.store.variants(inspection.key)) {
    store::ObjectPtr object = co_await load(loop, cache_.store, inspection.key, variant);
    std::optional<Copy> copy = Copy::of(std::move(object));
    if (copy && (route == nullptr || bring_under(*route, *copy))) {
      inspection.variants.push_back(describe(*copy, loop.clock().now()));
    }
  }
  co_return inspection;
}

}  // namespace larder::cache
