#include "server/cache/purge.hpp"

#include <absl/strings/str_join.h>

#include "base/error.hpp"
#include "server/cache/purge_admission.hpp"

namespace larder::cache {
namespace {

std::string key_of(const http::Url& url, const Route* route) {
  std::string key;
  http::append_cache_key(key, url, route != nullptr ? route->query_rules() : http::QueryRules());
  return key;
}

// A site is one to its operator, and behind a balancer that ends TLS it may be stored as http.
void purge_both_schemes(store::Store& store, std::string_view key, bool soft,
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
    store.purge(store::PurgeKind::url, std::string(scheme).append(key.substr(key.find(':'))), soft,
                each);
  }
}

std::string explanation_of(const PurgeResult& result) {
  std::string text =
      result.warnings.empty() ? "Purged." : "Purged, but perhaps not what you meant.";
  for (const std::string& warning : result.warnings) text += "\nWarning: " + warning;
  if (!result.confirmed.empty()) text += "\nConfirmed: " + absl::StrJoin(result.confirmed, " ");
  if (!result.unreached.empty()) text += "\nUnreached: " + absl::StrJoin(result.unreached, " ");
  return text;
}

}  // namespace

http::Url absolute_url(std::string_view text) {
  const auto url = http::split_url(text);
  if (!url) throw UserError("'{}' is not an absolute URL, such as https://example.org/path", text);
  return *url;
}

Purge purge_of(const Site& site, const http::Url& url) {
  return {Purge::Kind::url, key_of(url, site.route_for(url))};
}

Purge normalised(const Site& site, Purge purge) {
  if (purge.kind == Purge::Kind::tag) return purge;
  const http::Url url = absolute_url(purge.text);
  purge.text = key_of(url, purge.kind == Purge::Kind::url ? site.route_for(url) : nullptr);
  return purge;
}

void apply_purge(store::Store& store, const Purge& purge, const store::Store::OnPurged& done) {
  std::string_view text = purge.text;
  if (purge.kind == Purge::Kind::url) return purge_both_schemes(store, text, purge.soft, done);
  // Without its scheme, one mark covers both.
  if (purge.kind == Purge::Kind::prefix) text.remove_prefix(text.find(':'));
  store.purge(store_kind(purge.kind), text, purge.soft, done);
}

net::Task<PurgeResult> purge_alone(net::Loop& loop, store::Store& store, Purge purge) {
  net::Completion<bool> saving(loop);
  apply_purge(store, purge, saving.callback());
  PurgeResult result;
  result.durable = co_await saving.get();
  co_return result;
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
  Purge purge = purge_of(site, visit.url);
  if (by_pattern) {
    http::Url prefix = visit.url;
    prefix.target.remove_suffix(2);
    purge = {Purge::Kind::prefix, key_of(prefix, nullptr)};
  }
  purge.soft = soft;
  Worker& worker = visit.worker;
  PurgeAdmission admission =
      co_await admit_purge(worker.loop, worker.cache.store, visit.site, purge);
  if (!admission.admitted) {
    co_return co_await visit.answer_locally(
        429, "too-many-purges", "Not purged: too many purges await the sweep. Send it again.");
  }
  ++worker.cache.purges_asked;
  const net::Task<PurgeResult> purging = worker.peers != nullptr
                                             ? worker.peers->purge(purge)
                                             : purge_alone(worker.loop, worker.cache.store, purge);
  PurgeResult result = co_await purging;
  result.warnings = std::move(admission.warnings);
  const std::string_view reason = by_pattern ? "purge-prefix" : "purge-url";
  const std::string explanation = explanation_of(result);
  if (result.durable) co_return co_await visit.answer_locally(200, reason, explanation);
  co_await visit.answer_locally(503, "disk-failing", "Purged, but the disk could not record it.");
}

}  // namespace larder::cache
