#include "server/cache/purge.hpp"

#include "base/error.hpp"
#include "server/cache/key.hpp"
#include "server/cache/purge_admission.hpp"

namespace larder::cache {
namespace {

std::string key_of(const http::Url& url, const Route* route) {
  std::string key;
  append_key(key, url, route);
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

}  // namespace

http::Url absolute_url(std::string_view text) {
  const auto url = http::split_url(text);
  if (!url) throw UserError("'{}' is not an absolute URL, such as https://example.org/path", text);
  return *url;
}

Purge purge_of(const RuntimeConfig& config, const http::Url& url) {
  return {Purge::Kind::url, key_of(url, config.route_for(url))};
}

Purge normalised(const RuntimeConfig& config, Purge purge) {
  if (purge.kind == Purge::Kind::tag) return purge;
  const http::Url url = absolute_url(purge.text);
  purge.text = key_of(url, purge.kind == Purge::Kind::url ? config.route_for(url) : nullptr);
  return purge;
}

void apply_purge(store::Store& store, const Purge& purge, const store::Store::OnPurged& done) {
  std::string_view text = purge.text;
  if (purge.kind == Purge::Kind::url) return purge_both_schemes(store, text, purge.soft, done);
  // Without its scheme, one mark covers both.
  if (purge.kind == Purge::Kind::prefix) text.remove_prefix(text.find(':'));
  store.purge(store_kind(purge.kind), text, purge.soft, done);
}

}  // namespace larder::cache
