#include "server/cache/purge.hpp"

#include "base/error.hpp"
#include "server/cache/lookup.hpp"

namespace larder::cache {
namespace {

http::Url absolute_url(std::string_view text) {
  const auto url = http::split_url(text);
  if (!url) throw UserError("'{}' is not an absolute URL, such as https://example.org/path", text);
  return *url;
}

std::string key_of(const http::Url& url, const Route* route) {
  std::string key;
  http::append_cache_key(key, url, route != nullptr ? route->query_rules() : http::QueryRules());
  return key;
}

// A site is one to its operator, and behind a balancer that ends TLS it may be stored as http.
void purge_both_schemes(store::Store& store, store::PurgeKind kind, std::string_view key, bool soft,
                        const store::Store::OnPurged& done) {
  struct Pair {
    std::atomic<int> pending{2};
    std::atomic<bool> durable{true};
  };
  store::Store::OnPurged each;
  if (done) {
    each = [done, pair = std::make_shared<Pair>()](bool durable) {
      if (!durable) pair->durable = false;
      if (--pair->pending == 0) done(pair->durable);
    };
  }
  for (const char* scheme : {"http", "https"}) {
    store.purge(kind, std::string(scheme).append(key.substr(key.find(':'))), soft, each);
  }
}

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

void purge_url(store::Store& store, const Site& site, const http::Url& url, bool soft,
               const store::Store::OnPurged& done) {
  purge_both_schemes(store, store::PurgeKind::url, key_of(url, site.route_for(url)), soft, done);
}

net::Task<> serve_purge(Visit& visit) {
  const Site& site = *visit.site;
  if (site.purge_allow.empty()) {
    co_return co_await visit.answer_locally(405, "purge-off", "PURGE is off: see purge_allow.");
  }
  if (!any_contains(site.purge_allow, visit.report.client)) {
    co_return co_await visit.answer_locally(403, "purge-denied", "This address may not purge.");
  }
  // The spellings of Fastly and of Varnish's CMS plugins.
  const http::FieldsView fields = visit.request.fields;
  const bool soft = fields.get("Fastly-Soft-Purge") == "1";
  const bool by_pattern = fields.has_token("X-Purge-Method", "regex");
  const std::string_view pattern = visit.url.target;
  if (by_pattern &&
      (!pattern.ends_with(".*") || pattern.find_first_of("*+?|^$\\([{") + 1 != pattern.size())) {
    co_return co_await visit.answer_locally(
        400, "bad-request", "Only a plain path followed by .* can be purged by pattern.");
  }
  store::Store& store = visit.worker.cache.store;
  net::Completion<bool> saving(visit.worker.loop);
  if (by_pattern) {
    http::Url prefix = visit.url;
    prefix.target.remove_suffix(2);
    purge_both_schemes(store, store::PurgeKind::prefix, key_of(prefix, nullptr), soft,
                       saving.callback());
  } else {
    purge_url(store, site, visit.url, soft, saving.callback());
  }
  const bool durable = co_await saving.get();
  const std::string_view reason = by_pattern ? "purge-prefix" : "purge-url";
  if (durable) co_return co_await visit.answer_locally(200, reason, "Purged.");
  co_await visit.answer_locally(503, "disk-failing", "Purged, but the disk could not record it.");
}

void Controller::set_site(std::shared_ptr<const Site> site) {
  const std::lock_guard lock(mutex_);
  site_ = std::move(site);
}

std::shared_ptr<const Site> Controller::site() {
  const std::lock_guard lock(mutex_);
  return site_;
}

net::Task<bool> Controller::purge(net::Loop& loop, Purge purge) {
  net::Completion<bool> saving(loop);
  if (purge.kind == Purge::Kind::tag) {
    cache_.store.purge(store::PurgeKind::tag, purge.text, purge.soft, saving.callback());
  } else if (purge.kind == Purge::Kind::url) {
    purge_url(cache_.store, *site(), absolute_url(purge.text), purge.soft, saving.callback());
  } else {
    purge_both_schemes(cache_.store, store::PurgeKind::prefix,
                       key_of(absolute_url(purge.text), nullptr), purge.soft, saving.callback());
  }
  co_return co_await saving.get();
}

net::Task<Inspection> Controller::inspect(net::Loop& loop, std::string url) {
  const http::Url parts = absolute_url(url);
  const std::shared_ptr<const Site> current = site();
  const Route* route = current->route_for(parts);
  Inspection inspection{.key = key_of(parts, route), .route = route != nullptr ? route->name : ""};
  inspection.not_stored_reason = cache_.notes.find(inspection.key).not_stored_reason;
  for (const std::uint64_t variant : cache_.store.variants(inspection.key)) {
    store::ObjectPtr object = co_await load(loop, cache_.store, inspection.key, variant);
    if (const auto copy = Copy::of(std::move(object))) {
      inspection.variants.push_back(describe(*copy, loop.clock().now()));
    }
  }
  co_return inspection;
}

}  // namespace larder::cache
