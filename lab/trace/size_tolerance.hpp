#pragma once

#include <absl/container/flat_hash_map.h>

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "lab/trace/source.hpp"

// Some logs give all the bytes that were sent, so that one version of an object has many sizes.
namespace larder::trace {

// What the sizes of a format count.
enum class SizeKind {
  body,
  with_headers,
  unknown,  // A combined log has Apache's %b or its %O in the same place.
};

// How far two sizes may lie apart and still be one version of an object.
struct SizeTolerance {
  // A hit has other headers than a miss.
  static constexpr std::uint64_t kHeaders = 512;
  // The first response on a connection also counts the TLS handshake, with its certificates.
  static constexpr std::uint64_t kHandshake = 4096;

  // Beyond kHeaders, 0.5% of the size is added for TLS records and HTTP/2 frames.
  std::uint64_t bytes = 0;

  bool covers(std::uint64_t one, std::uint64_t other) const;
  // The reason for a Tally.
  std::string describe() const;
};

// Tells from the start of a log whether its sizes count more than the body.
class SizeEvidence {
 public:
  // A 304 or a 204, which has no body.
  void add_bodyless(std::uint64_t id, std::uint64_t size);
  // The caller bounds the number of calls.
  void add(const Request& request, std::string_view target);

  // Nothing if a log of unknown kind is too short to tell.
  std::optional<SizeTolerance> tolerance(SizeKind kind) const;

 private:
  // Only steps that headers and handshakes could explain count as rises and falls.
  struct History {
    std::uint64_t requests = 0;
    std::uint64_t size = 0;
    std::uint64_t size_before = 0;
    std::uint64_t largest_rise = 0;
    std::uint64_t largest_fall = 0;
    bool has_returned = false;
    bool is_static = false;
  };

  absl::flat_hash_map<std::uint64_t, History> objects_;
  std::uint64_t bodyless_ = 0;
  std::uint64_t bodyless_with_headers_ = 0;
};

// The size of the current version of each object, for at least the last 900,000 objects.
class RecentSizes {
 public:
  // The size that the object had before, if `request` is for the same version, or else its own.
  // Two exact sizes that differ are two versions.
  std::uint64_t steady(const Request& request, bool is_exact, SizeTolerance tolerance);

 private:
  struct Version {
    std::uint64_t size : 63;
    std::uint64_t is_exact : 1;
  };

  absl::flat_hash_map<std::uint64_t, Version> newer_;
  absl::flat_hash_map<std::uint64_t, Version> older_;
};

}  // namespace larder::trace
