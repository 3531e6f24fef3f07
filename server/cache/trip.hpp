#pragma once

#include "server/cache/body.hpp"
#include "server/cache/site.hpp"
#include "server/cache/worker.hpp"
#include "server/origin/fetch.hpp"

namespace larder::cache {

// One trip to a route's origin. It is reported when it is destroyed, on the worker's loop. As a
// Body it can only be read forwards.
class Trip final : public Body {
 public:
  Trip(Worker& worker, std::shared_ptr<const Site> site, const Route& route,
       origin::Outgoing outgoing);
  ~Trip() override;
  Trip(const Trip&) = delete;
  Trip& operator=(const Trip&) = delete;

  // The next head, which may be an interim one.
  net::Task<bool> read_head();
  // Skips interim responses.
  net::Task<bool> read_final_head();
  http::Response& response() { return fetch_.response(); }
  origin::Fetch& fetch() { return fetch_; }
  Time request_time() const { return request_time_; }
  Duration first_byte() const { return first_byte_; }

  // Once the flag is set, a read skips towards its offset for no longer than the read timeout.
  void set_client_left(std::shared_ptr<const std::atomic<bool>> flag) {
    client_left_ = std::move(flag);
  }
  // For a 206: the offset of its first byte.
  void start_at(std::uint64_t offset) { position_ = offset; }
  net::Task<Piece> read(std::uint64_t offset, std::uint64_t end) override;
  bool is_live() const override { return true; }
  bool has_more_waiting() override { return !fetch_.connection().reader.unread().empty(); }

 private:
  Worker& worker_;
  std::shared_ptr<const Site> site_;
  const Route& route_;
  origin::Fetch fetch_;
  Time request_time_;
  Duration started_;
  Duration first_byte_{0};
  Duration body_timeout_;
  std::shared_ptr<const std::atomic<bool>> client_left_;
  std::uint64_t position_ = 0;
  std::string_view unread_;  // From position_.
};

}  // namespace larder::cache
