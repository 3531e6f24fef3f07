#include <vector>

#include "server/http/status.hpp"
#include "server/http/syntax.hpp"
#include "server/http/url.hpp"
#include "server/net/http1_reader.hpp"
#include "server/net/http1_writer.hpp"
#include "server/net/request_error.hpp"
#include "server/net/session.hpp"

namespace larder::net {
namespace {

constexpr std::size_t kHeadBuffer = 4096;

// Sets the request's host, and leaves only path and query in its target (RFC 9112, section 3.2).
bool normalize_target(http::Request& request) {
  unsigned hosts = 0;
  request.host.clear();
  request.fields.view().for_each("Host", [&](std::string_view host) {
    ++hosts;
    request.host = host;
  });
  if (hosts > 1 || (hosts == 0 && request.version != http::Version::http10)) return false;
  if (!request.host.empty() && !http::parse_authority(request.host)) return false;
  if (request.target == "*") return request.method == "OPTIONS";
  if (!request.target.starts_with('/')) {
    const auto url = http::split_url(request.target);
    if (!url) return false;
    request.host = url->authority;
    request.target = std::string(url->target.starts_with('/') ? "" : "/").append(url->target);
  }
  return http::is_valid_target(request.target);
}

class Http1Session final : public Session, Exchange {
 public:
  Http1Session(Stream& stream, const Client& client, Handler& handler)
      : stream_(stream), client_(client), handler_(handler), reader_(stream, kHeadBuffer) {}

  Task<> run() override {
    for (;;) {
      const config::Limits& limits = handler_.limits();
      idle_since_ = loop().clock().monotonic();
      const RawHead head = co_await reader_.read_head(limits.header_size, limits.idle_timeout,
                                                      limits.header_timeout);
      idle_since_.reset();
      const bool interrupted = head.io == IoStatus::timed_out && !head.bytes.empty();
      if (head.problem == RawHead::Problem::io && !interrupted) co_return;
      if (const RequestError refusal = accept(head); refusal.status != 0) {
        handler_.on_refused(client_, refusal.status);
        co_return co_await refuse_and_close(stream_, refusal.status, refusal.explanation);
      }

      co_await handler_.handle(*this);
      if (!state_.response_done && state_.framing == Framing::close) stream_.reset_on_close();
      if (!state_.response_done) co_return;
      if (state_.close || draining_) break;
      served_ = true;
    }
    if (!reader_.parser().done() || !reader_.unread().empty()) co_await linger(stream_);
  }

  void drain() override {
    // A request that has begun to arrive is served, and so is the first of a new connection.
    draining_ = true;
    if (served_ && idle_since_ && reader_.unread().empty()) stream_.cancel_read();
  }

  std::optional<Duration> idle_since() const override { return idle_since_; }
  void close_idle() override { stream_.cancel_read(); }

 private:
  enum class Framing { none, length, chunked, close };

  // It is reset for each request of the connection.
  struct RequestState {
    std::uint64_t body_read = 0;
    bool expects_continue = false;
    bool body_cancelled = false;
    Framing framing = Framing::none;
    std::uint64_t body_left = 0;
    bool response_started = false;
    bool response_done = false;
    bool broken = false;
    bool close = false;
  };

  RequestError accept(const RawHead& head) {
    const config::Limits& limits = handler_.limits();
    if (head.problem == RawHead::Problem::io) return {408, "The request took too long to arrive."};
    if (head.problem == RawHead::Problem::too_large) {
      if (head.bytes.find('\n') > limits.url_size) return kUrlTooLong;
      return kHeadTooLarge;
    }
    if (head.problem != RawHead::Problem::none || head.folded ||
        !reader_.parser().parse_request(head.bytes, request_)) {
      return {400, "The request is malformed, or its length is ambiguous."};
    }
    if (request_.target.size() > limits.url_size) return kUrlTooLong;
    if (request_.method == "CONNECT") return kNoTunnels;
    if (!normalize_target(request_)) return kBadTarget;
    if (limits.body_size != 0 && request_.body_size > limits.body_size) return kBodyTooLarge;
    state_ = {.expects_continue = request_.version == http::Version::http11 &&
                                  request_.fields.view().has_token("Expect", "100-continue")};
    return {};
  }

  const http::Request& request() const override { return request_; }
  const Client& client() const override { return client_; }
  Loop& loop() const override { return stream_.loop(); }

  Task<BodyPiece> read_body() override {
    if (std::exchange(state_.expects_continue, false) && !state_.response_started) {
      const ResponseHead continue_head{.status = 100};
      co_await send_interim(continue_head);
    }
    if (state_.body_cancelled) co_return BodyPiece{IoStatus::cancelled};
    const BodyPiece piece = co_await reader_.read_body(handler_.limits().body_timeout);
    state_.body_read += piece.bytes.size();
    const std::uint64_t limit = handler_.limits().body_size;
    if (limit != 0 && state_.body_read > limit) co_return BodyPiece{IoStatus::failed, {}, true};
    co_return piece;
  }

  void cancel_body() override {
    state_.body_cancelled = true;
    stream_.cancel_read();
  }

  Task<bool> send_interim(const ResponseHead& head) override {
    if (request_.version == http::Version::http10) co_return true;
    std::string text;
    append_head(text, head);
    const std::string_view whole = text.append("\r\n");
    const std::span<const std::string_view> pieces(&whole, 1);
    co_return co_await write(pieces);
  }

  void start_response(const ResponseHead& head) override {
    state_.response_started = true;
    out_.clear();
    append_head(out_, head);
    append_framing(head);
    state_.close = draining_ || head.status == 101 || state_.framing == Framing::close ||
                   !reader_.parser().keep_alive() || !reader_.parser().done();
    if (head.status == 101) {
      out_.append("Connection: Upgrade\r\n");
    } else if (state_.close) {
      out_.append("Connection: close\r\n");
    } else if (request_.version == http::Version::http10) {
      out_.append("Connection: keep-alive\r\n");
    }
    out_.append("\r\n");
  }

  static void append_head(std::string& out, const ResponseHead& head) {
    http::append_decimal(out.append("HTTP/1.1 "), head.status);
    out.append(" ").append(head.reason.empty() ? http::reason_phrase(head.status) : head.reason);
    out.append("\r\n").append(head.fields.wire()).append(head.more_fields.wire());
  }

  void append_framing(const ResponseHead& head) {
    if (!http::status_allows_body(head.status)) return;
    if (head.content_length) {
      state_.body_left = *head.content_length;
      http::append_decimal(out_.append("Content-Length: "),
                           static_cast<std::int64_t>(state_.body_left));
      out_.append("\r\n");
    }
    if (request_.is_head()) return;
    if (head.content_length) {
      state_.framing = Framing::length;
    } else if (request_.version == http::Version::http10) {
      state_.framing = Framing::close;
    } else {
      state_.framing = Framing::chunked;
      out_.append("Transfer-Encoding: chunked\r\n");
    }
  }

  std::size_t send_room() const override { return stream_.send_room(); }
  void on_client_left(const std::function<void()>& callback) override {
    stream_.on_hang_up(callback);
  }

  bool takes_pages() const override { return !client_.tls && state_.framing == Framing::length; }

  Task<bool> send_pages(std::span<const std::string_view> pieces, bool last) override {
    return send_body(pieces, last, takes_pages() ? pieces.size() : 0);
  }

  Task<bool> send(std::span<const std::string_view> pieces, bool last) override {
    return send_body(pieces, last, 0);
  }

  Task<bool> send_body(std::span<const std::string_view> pieces, bool last, std::size_t zero_copy) {
    if (state_.response_done) co_return true;
    if (state_.framing == Framing::none) pieces = {};
    std::size_t size = 0;
    for (const std::string_view piece : pieces) size += piece.size();
    if (state_.framing == Framing::length) {
      // With a body longer or shorter than announced, the client would misread the next response.
      if (size > state_.body_left || (last && size < state_.body_left)) state_.broken = true;
      state_.body_left -= size;
    }
    const bool chunked = state_.framing == Framing::chunked;
    if (chunked && size > 0) append_chunk_size(out_, size);
    gathered_.assign(1, out_);
    gathered_.insert(gathered_.end(), pieces.begin(), pieces.end());
    if (chunked && size > 0) gathered_.emplace_back("\r\n");
    if (chunked && last) gathered_.push_back(kLastChunk);

    const bool sent = co_await write(gathered_, zero_copy);
    out_.clear();
    state_.response_done = sent && last;
    co_return sent;
  }

  Task<bool> write(std::span<const std::string_view> pieces, std::size_t zero_copy = 0) {
    // read_body() may be sending its 100 Continue.
    while (writing_ && !state_.broken) {
      if (!writable_) writable_ = Signal::make(loop());
      const bool woken = co_await writable_->wait();
      if (!woken) co_return false;
    }
    if (state_.broken) co_return false;
    writing_ = true;
    const IoStatus status =
        co_await stream_.write(pieces, handler_.limits().send_timeout, zero_copy);
    writing_ = false;
    if (writable_) writable_->notify();
    state_.broken = status != IoStatus::ok;
    co_return !state_.broken;
  }

  Stream* take_connection(std::string_view& unread) override {
    unread = reader_.unread();
    return &stream_;
  }

  Stream& stream_;
  Client client_;
  Handler& handler_;
  Http1Reader reader_;
  http::Request request_;
  RequestState state_;
  std::string out_;  // The head or chunk size that goes before the next piece of the body.
  std::vector<std::string_view> gathered_;
  std::shared_ptr<Signal> writable_;
  bool writing_ = false;
  std::optional<Duration> idle_since_;  // While a head is awaited.
  bool served_ = false;
  bool draining_ = false;
};

}  // namespace

std::unique_ptr<Session> make_http1_session(Stream& stream, const Client& client,
                                            Handler& handler) {
  return std::make_unique<Http1Session>(stream, client, handler);
}

}  // namespace larder::net
