#pragma once

#include "server/cache/body/body.hpp"
#include "server/cache/request.hpp"
#include "server/upstream/fetch.hpp"

namespace larder::cache {

// One request to a route's origin. It is reported when it is destroyed, on the worker's loop.
class UpstreamFetch final : public SequentialBody {
 public:
  UpstreamFetch(Worker& worker, std::shared_ptr<const RuntimeConfig> config, const Route& route,
                upstream::Request outgoing);
  ~UpstreamFetch() override;
  UpstreamFetch(const UpstreamFetch&) = delete;
  UpstreamFetch& operator=(const UpstreamFetch&) = delete;

  // The next head, which may be an interim one.
  net::Task<bool> read_head();
  // Skips interim responses.
  net::Task<bool> read_final_head();
  http::Response& response() { return fetch_.response(); }
  upstream::Fetch& fetch() { return fetch_; }
  Time request_time() const { return request_time_; }
  Duration first_byte() const { return first_byte_; }

  bool has_more_waiting() override { return !fetch_.connection().reader.unread().empty(); }

 private:
  net::Task<net::BodyPiece> read_next() override { return fetch_.read_body(body_timeout_); }

  Worker& worker_;
  std::shared_ptr<const RuntimeConfig> config_;
  const Route& route_;
  upstream::Fetch fetch_;
  Time request_time_;
  Duration started_;
  Duration first_byte_{0};
  Duration body_timeout_;
};

// The response of an upstream fetch whose head has come, for one request alone.
class RelayedResponse {
 public:
  RelayedResponse(Request& request, UpstreamFetch& fetch);
  ~RelayedResponse() { request_.on_client_left({}); }
  RelayedResponse(const RelayedResponse&) = delete;
  RelayedResponse& operator=(const RelayedResponse&) = delete;

  Response response(bool is_final) const;

 private:
  Request& request_;
  UpstreamFetch& fetch_;
  http::Fields fields_;
};

}  // namespace larder::cache
