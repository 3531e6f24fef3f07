#pragma once

#include "base/running_hash.hpp"
#include "server/cache/visit.hpp"
#include "server/http/range.hpp"

namespace larder::cluster {

// An exchange that only answers: what stands in for a client whose request has no body.
class Answering : public net::Exchange {
 public:
  net::Task<net::BodyPiece> read_body() final { co_return net::BodyPiece{net::IoStatus::closed}; }
  void cancel_body() final {}
  net::Stream* take_connection(std::string_view& /*unread*/) final { return nullptr; }
};

// The body of a response whose head the client has. If its source fails, any other may answer
// request(), and is let through from where the client stands once it has proved to be the same
// response: by a strong validator, or else by the hash of all that came before.
class Splice final : public Answering {
 public:
  // `head` is as its first source gave it, which then calls send().
  Splice(cache::Visit& visit, const net::ResponseHead& head);

  // Whether the client has had it all, or is gone.
  bool is_over() const { return over_; }
  // Call it before each further source.
  void start_again();
  // The last source gave a plain body for a compressed one. Now that it has that, it can compress.
  bool wants_a_second_try() const { return state_ == State::priming; }

  const http::Request& request() const override { return request_; }
  const net::Client& client() const override { return client_; }
  net::Loop& loop() const override { return visit_.worker.loop; }
  net::Task<bool> send_interim(const net::ResponseHead& /*head*/) override { co_return true; }
  void start_response(const net::ResponseHead& head) override;
  // False when no more is wanted of this source.
  net::Task<bool> send(std::span<const std::string_view> pieces, bool last) override;
  using Exchange::send;

 private:
  enum class State { flowing, priming, refused };

  State judge_range(const net::ResponseHead& head);
  State judge_whole(const net::ResponseHead& head);
  void skip_what_was_sent(std::string_view& bytes);
  net::Task<> pass_on(std::string_view bytes, bool last);

  cache::Visit& visit_;
  const net::Client client_;
  const int status_;
  const http::Fields fields_;
  const std::optional<std::uint64_t> length_;
  // The part of the object that the body is, if the rest can be asked for by range.
  std::optional<http::ContentRange> place_;
  std::optional<RunningHash> hash_;  // Otherwise, of what was sent.
  std::uint64_t sent_ = 0;
  bool over_ = false;

  http::Request request_;
  State state_ = State::flowing;
  std::uint64_t to_skip_ = 0;
  std::optional<RunningHash> skipped_;
  // A source that states no length may be a longer version, so its end is held until it is sure.
  bool may_overrun_ = false;
  std::string ending_;
};

}  // namespace larder::cluster
