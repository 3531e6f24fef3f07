#include "server/cache/lookup.hpp"

#include "server/cache/compress.hpp"
#include "server/http/credentials.hpp"

namespace larder::cache {

using http::Coding;

namespace {

bool origin_may_do_better(const Visit& visit, const Copy& plain) {
  bool accepts_any = false;
  for (const Coding coding : kCompressions) {
    if (!visit.codings.has(coding)) continue;
    if (!plain.meta.untried.has(coding)) return false;
    accepts_any = true;
  }
  return accepts_any && !visit.directives.only_if_cached && !coding_we_offer(visit, plain);
}

// Release 0.1.0 guessed lifetimes for signed queries and for pages that it fetched with a Cookie.
// Such a page lasts its time, but a 304 must not renew it.
bool is_unsafe_from_first_release(const Visit& visit, const Copy& copy) {
  const http::Freshness& stored = copy.meta.freshness;
  if (stored.fetched_with_cookie || stored.fetched_without_cookie) return false;
  if (http::has_signed_query(visit.key) && !http::states_lifetime(copy.fields())) return true;
  const Time now = visit.report.time;
  return copy.freshness(now).reuse(visit.directives, now) != http::Reuse::fresh &&
         !visit.route->ignores_cookies && http::may_depend_on_cookie(copy.fields(), now);
}

void withhold_if_ruled_out(const Visit& visit, Found& found) {
  found.withheld = visit.cookie_rules_out(found.copy->fields());
  if (found.withheld) found.copy.reset();
}

// Removes a copy that the route's rules no longer allow.
void drop_unless_allowed(const Visit& visit, std::optional<Copy>& copy) {
  if (!copy) return;
  if (bring_under(*visit.route, *copy) && !is_unsafe_from_first_release(visit, *copy)) return;
  visit.worker.cache.store.remove(*copy->object);
  copy.reset();
}

}  // namespace

bool bring_under(const Route& route, Copy& copy) {
  if (copy.meta.freshness.rules_id == route.rules_id) return true;
  if (copy.meta.compressed_here && !would_make(route, copy)) return false;
  const auto freshness =
      http::judge_again(copy.meta.freshness, copy.fields(), route.storage_rules());
  if (freshness) copy.meta.freshness = *freshness;
  return freshness.has_value();
}

net::Task<store::ObjectPtr> load(net::Loop& loop, store::Store& store, std::string_view key,
                                 std::optional<std::uint64_t> variant) {
  store::Lookup lookup = store.find(key, variant);
  if (!lookup.on_disk) co_return std::move(lookup.object);
  net::Completion<store::ObjectPtr> loading(loop);
  store.load(key, variant, loading.callback());
  co_return co_await loading.get();
}

net::Task<Found> look_up(const Visit& visit) {
  store::Store& store = visit.worker.cache.store;
  net::Loop& loop = visit.worker.loop;
  store::ObjectPtr object = co_await load(loop, store, visit.key, std::nullopt);
  std::optional<Copy> newest = Copy::of(std::move(object));
  if (!newest) co_return Found();

  Found found{.vary_names = newest->meta.vary_names,
              .varies_by_encoding = newest->meta.freshness.varies_by_encoding};
  const bool may_be_smaller = found.varies_by_encoding && newest->meta.coding == Coding::identity &&
                              visit.codings != http::CodingSet{Coding::identity};
  drop_unless_allowed(visit, newest);
  if (newest && !may_be_smaller && newest->meta.serves(visit.request.fields, visit.codings)) {
    found.copy = std::move(newest);
    withhold_if_ruled_out(visit, found);
    co_return found;
  }

  const std::string text = selecting_text(found.vary_names, visit.request.fields);
  constexpr std::array kSmallestFirst{Coding::br, Coding::zstd, Coding::gzip, Coding::identity};
  for (const Coding coding : kSmallestFirst) {
    if (coding != Coding::identity && !visit.codings.has(coding)) continue;
    object = co_await load(loop, store, visit.key, variant_of(text, coding));
    found.copy = Copy::of(std::move(object));
    drop_unless_allowed(visit, found.copy);
    if (!found.copy || !found.copy->meta.serves(visit.request.fields, visit.codings)) continue;
    if (coding == Coding::identity) found.untried = found.copy->meta.untried;
    if (coding != Coding::identity || !origin_may_do_better(visit, *found.copy)) {
      withhold_if_ruled_out(visit, found);
      co_return found;
    }
  }
  found.copy.reset();
  found.has_other_variant = newest.has_value();
  co_return found;
}

}  // namespace larder::cache
