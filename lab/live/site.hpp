#pragma once

#include <absl/container/flat_hash_map.h>

#include <optional>
#include <string>

#include "lab/live/body.hpp"
#include "lab/live/message.hpp"
#include "lab/live/origin.hpp"

namespace larder::live {

// A response, decided but not yet sent.
struct Answer {
  int status = 200;
  std::string fields;  // Whole lines, without those for framing and the date.
  std::string text;    // The body, unless there is an object.
  std::optional<Body> object;
  std::uint64_t offset = 0;  // The part of the object to send.
  std::uint64_t length = 0;
  Duration delay{0};
  bool counted = true;

  static Answer plain(int status, std::string_view message);
  // The status line and all fields, with the empty line after them.
  std::string head(Time now, bool keep_alive) const;
};

// What the origin says to each request. It does no I/O once constructed.
class Site {
 public:
  explicit Site(const OriginOptions& options);

  Answer answer(const Head& request, const OriginTally& tally) const;
  const trace::Tally& trace_tally() const { return trace_tally_; }

 private:
  Answer answer_object(const Head& request, std::string_view path, std::string_view query) const;

  OriginOptions options_;
  absl::flat_hash_map<std::uint64_t, std::uint64_t> sizes_;
  trace::Tally trace_tally_;
};

}  // namespace larder::live
