#include "lab/trace/size_tolerance.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <vector>

#include "base/units.hpp"
#include "lab/trace/text.hpp"

namespace larder::trace {
namespace {

// Beyond the longest chain of certificates in common use.
constexpr SizeTolerance kWidestTolerance{12 * kKiB};

std::uint64_t gap_between(std::uint64_t one, std::uint64_t other) {
  return std::max(one, other) - std::min(one, other);
}

// Apache's TLS 1.2 records add 0.38% to a large file.
std::uint64_t framing_of(std::uint64_t size) {
  return size / 200;
}

bool is_static_file(std::string_view target) {
  constexpr auto kEndings = std::to_array<std::string_view>(
      {"css", "js",  "png",  "jpg", "jpeg", "gif", "webp", "avif", "svg", "ico", "woff", "woff2",
       "mp3", "mp4", "webm", "pdf", "zip",  "gz",  "xz",   "deb",  "rpm", "iso", "bin"});
  const std::string_view path = take_until(target, '?');
  return std::ranges::count(kEndings, lower_case(path.substr(path.rfind('.') + 1))) > 0;
}

}  // namespace

bool SizeTolerance::covers(std::uint64_t one, std::uint64_t other) const {
  const std::uint64_t gap = gap_between(one, other);
  return gap <= bytes || (bytes > kHeaders && gap - bytes <= framing_of(std::max(one, other)));
}

std::string SizeTolerance::describe() const {
  return fmt::format(
      "the size counts headers, so a change of up to {} was ignored",
      bytes > kHeaders ? format_size(bytes) + " plus 0.5%" : count_of(bytes, "byte"));
}

void SizeEvidence::add_bodyless(std::uint64_t id, std::uint64_t size) {
  ++bodyless_;
  // Some logs give the size of the object, whatever was sent.
  const auto object = objects_.find(id);
  if (object != objects_.end() && object->second.size == size) return;
  if (size > 0 && size <= kWidestTolerance.bytes) ++bodyless_with_headers_;
}

void SizeEvidence::add(const Request& request, std::string_view target) {
  History& object = objects_[request.id];
  if (object.requests++ == 0) {
    object.size = request.size;
    object.is_static = is_static_file(target);
  }
  if (request.size == object.size) return;
  if (kWidestTolerance.covers(request.size, object.size)) {
    std::uint64_t& largest = request.size > object.size ? object.largest_rise : object.largest_fall;
    largest = std::max(largest, gap_between(request.size, object.size));
    object.has_returned = object.has_returned || request.size == object.size_before;
  }
  object.size_before = std::exchange(object.size, request.size);
}

// New versions change the sizes of some objects, and seldom change them back. Overhead moves the
// sizes of most objects up and down. So does a page that is made for each request, but that is no
// static file, and rarely returns to the very size that it had.
std::optional<SizeTolerance> SizeEvidence::tolerance(SizeKind kind) const {
  constexpr std::uint64_t kFewestRequests = 4;
  constexpr std::size_t kFewestToShow = 3;
  constexpr std::size_t kFewestToRuleOut = 20;
  if (kind == SizeKind::body) return SizeTolerance();

  std::size_t frequent = 0;
  std::size_t changed = 0;
  std::vector<std::uint64_t> swings;  // Less what framing could explain.
  bool any_exceeds_headers = false;
  bool any_is_framing = false;
  for (const auto& [id, object] : objects_) {
    if (object.requests < kFewestRequests) continue;
    ++frequent;
    if (object.largest_rise + object.largest_fall > 0) ++changed;
    const std::uint64_t swing = std::min(object.largest_rise, object.largest_fall);
    if (swing == 0 || !(object.has_returned || object.is_static)) continue;
    swings.push_back(swing - std::min(swing, framing_of(object.size)));
    if (swing <= SizeTolerance::kHeaders) continue;
    any_exceeds_headers = true;
    any_is_framing = any_is_framing || swings.back() == 0;
  }
  std::ranges::sort(swings);
  const bool most_swing =
      swings.size() >= kFewestToShow && changed * 2 >= frequent && swings.size() * 4 >= frequent;
  const std::uint64_t usual_swing = most_swing ? swings[swings.size() * 3 / 4] : 0;
  const SizeTolerance narrow{SizeTolerance::kHeaders};
  const SizeTolerance wide{std::max(SizeTolerance::kHandshake, (usual_swing / kKiB + 2) * kKiB)};

  if (kind == SizeKind::with_headers) {
    return usual_swing > narrow.bytes || any_is_framing ? wide : narrow;
  }
  if (bodyless_ > 0 ? bodyless_with_headers_ * 4 >= bodyless_ * 3 : most_swing) {
    const bool lacks_tls = swings.size() >= kFewestToRuleOut && !any_exceeds_headers;
    return lacks_tls ? narrow : wide;
  }
  if (bodyless_ > 0 || frequent >= kFewestToRuleOut) return SizeTolerance();
  return std::nullopt;
}

std::uint64_t RecentSizes::steady(const Request& request, bool is_exact, SizeTolerance tolerance) {
  constexpr std::size_t kGeneration = 900'000;  // Fits a table of 2^20 slots.
  if (newer_.size() == kGeneration) older_ = std::exchange(newer_, {});
  const Version stated{request.size, is_exact};
  const auto [entry, is_new] = newer_.try_emplace(request.id, stated);
  Version& known = entry->second;
  if (is_new) {
    if (const auto old = older_.find(request.id); old != older_.end()) known = old->second;
  }
  if ((is_exact && known.is_exact != 0) || !tolerance.covers(known.size, request.size)) {
    known = stated;
  }
  return known.size;
}

}  // namespace larder::trace
