#pragma once

#include "server/cache/fill.hpp"
#include "server/cache/trip.hpp"

namespace larder::cache {

// A fill goes on when its clients have left, so that the next one finds the object stored. This
// ends such a background fill when it takes too long, has become useless, or holds a connection
// that another request is waiting for. It lives on the fill's loop.
class BackgroundFillLimit {
 public:
  // `trip` is the fill's, which may be null or be replaced at any time.
  BackgroundFillLimit(net::Loop& loop, Fill& fill, const std::unique_ptr<Trip>& trip);

  // `worthless_at` is when the body would no longer be worth storing.
  void note_body_began(std::optional<std::uint64_t> size, Time worthless_at);

 private:
  struct Body {
    std::optional<std::uint64_t> size;
    Time worthless_at;
  };
  // When it was found to have no reader, and how much had come by then.
  struct Unread {
    Duration since;
    std::uint64_t size;
  };

  void check();
  std::string_view reason_to_stop(bool has_readers) const;
  bool is_on_course(Duration unread_for) const;

  net::Loop& loop_;
  Fill& fill_;
  const std::unique_ptr<Trip>& trip_;
  net::Deadline next_check_;
  std::optional<Body> body_;
  std::optional<Unread> unread_;
  std::uint64_t reads_ = 0;  // At the last check.
};

}  // namespace larder::cache
