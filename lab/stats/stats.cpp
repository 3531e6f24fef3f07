#include "lab/stats/stats.hpp"

#include <absl/container/flat_hash_map.h>
#include <absl/container/node_hash_map.h>

#include <cmath>
#include <deque>
#include <numeric>

#include "lab/trace/text.hpp"
#include "policies/engine.hpp"

namespace larder::stats {
namespace {

using trace::ratio;
using trace::Request;

struct Object {
  std::uint64_t requests = 0;
  std::uint64_t latest_size = 0;
  std::uint64_t largest_size = 0;
};

class ZeroReuseMeter {
 public:
  explicit ZeroReuseMeter(std::uint64_t cache_bytes) : engine_("lru", {.capacity = cache_bytes}) {}

  void add(const Request& request) {
    const policies::Access access{request.time};
    if (const auto found = residents_.find(request.id); found != residents_.end()) {
      Resident& resident = found->second;
      if (resident.size == request.size) {
        ++(std::exchange(resident.was_hit, true) ? reused_hits_ : reused_misses_);
        return engine_.hit(resident, access);
      }
      engine_.remove(resident);
      forget(resident);
    }
    ++misses_;
    Resident& resident = residents_[request.id];
    resident.key = request.id;
    resident.size = request.size;
    if (!engine_.admit(resident, access, [this](policies::Entry& victim) { forget(victim); })) {
      forget(resident);
    }
  }

  ZeroReuse result() const {
    return {.cache_bytes = engine_.capacity(),
            .miss_ratio = ratio(misses_, misses_ + reused_misses_ + reused_hits_),
            .of_misses = ratio(wasted_misses_, wasted_misses_ + reused_misses_),
            .of_hits = ratio(wasted_hits_, wasted_hits_ + reused_hits_)};
  }

 private:
  struct Resident : policies::Entry {
    bool was_hit = false;
  };

  void forget(policies::Entry& entry) {
    ++(static_cast<Resident&>(entry).was_hit ? wasted_hits_ : wasted_misses_);
    residents_.erase(policies::ObjectKey{entry.key});
  }

  absl::node_hash_map<policies::ObjectKey, Resident> residents_;
  policies::Engine engine_;
  std::uint64_t misses_ = 0;
  std::uint64_t reused_misses_ = 0;
  std::uint64_t wasted_misses_ = 0;
  std::uint64_t reused_hits_ = 0;
  std::uint64_t wasted_hits_ = 0;
};

// Ranks are taken at equal ratios, or the tail would outweigh the head. The fit stops where counts
// are so small that chance, rather than popularity, decides the order.
std::optional<ZipfFit> fit_zipf(std::span<const std::uint64_t> descending) {
  constexpr std::uint64_t kFewestRequests = 5;
  constexpr double kFewestPoints = 5;
  double points = 0, sum_x = 0, sum_y = 0, sum_xx = 0, sum_xy = 0, sum_yy = 0;
  for (std::size_t rank = 1; rank <= descending.size() && descending[rank - 1] >= kFewestRequests;
       rank += 1 + rank / 16) {
    const double x = std::log(rank);
    const double y = std::log(ratio(descending[0], descending[rank - 1]));
    points += 1;
    sum_x += x;
    sum_y += y;
    sum_xx += x * x;
    sum_xy += x * y;
    sum_yy += y * y;
  }
  if (points < kFewestPoints) return std::nullopt;
  const double xx = sum_xx - sum_x * sum_x / points;
  const double xy = sum_xy - sum_x * sum_y / points;
  const double yy = sum_yy - sum_y * sum_y / points;
  return ZipfFit{.exponent = xy / xx, .r_squared = yy > 0 ? xy * xy / (xx * yy) : 1};
}

void describe_objects(const absl::flat_hash_map<std::uint64_t, Object>& objects, Stats& stats) {
  std::vector<std::uint64_t> values;
  values.reserve(objects.size());
  for (const auto& [id, object] : objects) {
    values.push_back(object.largest_size);
    stats.distinct_bytes += object.largest_size;
    if (object.requests > 1) continue;
    ++stats.one_hit_objects;
    stats.one_hit_bytes += object.largest_size;
  }
  stats.objects = objects.size();
  std::ranges::sort(values);
  const auto percentile = [&](std::size_t percent) {
    return values[(values.size() * percent + 99) / 100 - 1];
  };
  stats.median_size = percentile(50);
  stats.p90_size = percentile(90);
  stats.p99_size = percentile(99);
  stats.max_size = values.back();

  values.clear();
  for (const auto& [id, object] : objects) values.push_back(object.requests);
  std::ranges::sort(values, std::greater());
  const auto top = std::span(values).first((values.size() + 99) / 100);
  stats.top_percent_requests = std::reduce(top.begin(), top.end());
  stats.zipf = fit_zipf(values);
}

Stats count(const trace::Source& source) {
  Stats stats;
  absl::flat_hash_map<std::uint64_t, Object> objects;
  stats.tally = trace::for_each_request(source, [&](const Request& request) {
    if (stats.requests++ == 0) stats.first_time = request.time;
    stats.last_time = request.time;
    stats.bytes += request.size;
    Object& object = objects[request.id];
    if (object.latest_size != request.size) {
      stats.compulsory_bytes += request.size;
      if (object.requests > 0) ++stats.size_changes;
    }
    object = {object.requests + 1, request.size, std::max(object.largest_size, request.size)};
  });
  if (!objects.empty()) describe_objects(objects, stats);
  return stats;
}

}  // namespace

ZeroReuse measure_zero_reuse(const trace::Source& source, std::uint64_t cache_bytes) {
  ZeroReuseMeter meter(cache_bytes);
  trace::for_each_request(source, [&](const Request& request) { meter.add(request); });
  return meter.result();
}

Stats measure(const trace::Source& source) {
  Stats stats = count(source);
  std::deque<ZeroReuseMeter> meters;
  for (const std::uint64_t parts : {200, 100, 20, 10}) {
    meters.emplace_back(std::max<std::uint64_t>(1, stats.distinct_bytes / parts));
  }
  trace::for_each_request(source, [&](const Request& request) {
    for (ZeroReuseMeter& meter : meters) meter.add(request);
  });
  for (const ZeroReuseMeter& meter : meters) stats.zero_reuse.push_back(meter.result());
  return stats;
}

}  // namespace larder::stats
