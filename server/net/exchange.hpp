#pragma once

#include <cstdint>
#include <functional>
#include <optional>
#include <span>
#include <string_view>

#include "base/ip.hpp"
#include "config/config.hpp"
#include "server/http/message.hpp"
#include "server/net/body_piece.hpp"
#include "server/net/client_limits.hpp"
#include "server/net/stream.hpp"

namespace larder::net {

struct Client {
  IpAddress address;  // The socket's other end, or what a PROXY header said.
  bool tls = false;
  ClientLimits::Permit* permit = nullptr;  // Of its connection, if it has one of its own.
};

struct ResponseHead {
  int status = 200;
  std::string_view reason;  // Empty for the usual one.
  // Sent one after the other. Neither holds framing or connection fields.
  http::FieldsView fields;
  http::FieldsView more_fields;
  std::optional<std::uint64_t> content_length;
};

// One request and its response, the same for HTTP/1.1 and HTTP/2. One read_body() and one send may
// be under way at once; both must have ended when the handler returns. If it returns before it has
// sent the last piece, the client sees a failed transfer.
class Exchange {
 public:
  virtual ~Exchange() = default;

  virtual const http::Request& request() const = 0;
  virtual const Client& client() const = 0;
  virtual Loop& loop() const = 0;

  // The first call answers Expect: 100-continue. A malformed or cut body gives `failed`.
  virtual Task<BodyPiece> read_body() = 0;
  // Ends the read_body() under way, and later ones, with `cancelled`.
  virtual void cancel_body() = 0;

  // A 1xx response, before start_response().
  virtual Task<bool> send_interim(const ResponseHead& head) = 0;
  // Copies the head, to go out with the first send().
  virtual void start_response(const ResponseHead& head) = 0;
  // False once the client is gone. Bytes are dropped where no body may follow, as after HEAD.
  virtual Task<bool> send(std::span<const std::string_view> pieces, bool last) = 0;

  Task<bool> send(std::string_view bytes, bool last) {
    const std::span<const std::string_view> pieces(&bytes, 1);
    co_return co_await send(pieces, last);
  }

  // About how many bytes send() could take without waiting for the client.
  virtual std::size_t send_room() const { return SIZE_MAX; }

  // For ClientWatch. An empty callback ends the watch.
  virtual void on_client_left(const std::function<void()>& /*callback*/) {}

  // Whether send_pages() can send this response without a copy.
  virtual bool takes_pages() const { return false; }
  // As send(), but zero-copy. Stream::write() says what that demands of the pieces.
  virtual Task<bool> send_pages(std::span<const std::string_view> pieces, bool last) {
    return send(pieces, last);
  }

  // After a 101 has been sent: the connection itself, and in `unread` what the client has already
  // sent on it. Null where the protocol cannot switch.
  virtual Stream* take_connection(std::string_view& unread) = 0;
};

// Calls back as soon as the client of an exchange has gone or closed its sending side, which TCP
// does not tell apart. The callback may cancel or post work, but not resume a coroutine. An
// exchange has one watch at a time.
class ClientWatch {
 public:
  ClientWatch(Exchange& exchange, const std::function<void()>& callback) : exchange_(exchange) {
    exchange_.on_client_left(callback);
  }
  ~ClientWatch() { exchange_.on_client_left({}); }
  ClientWatch(const ClientWatch&) = delete;
  ClientWatch& operator=(const ClientWatch&) = delete;

 private:
  Exchange& exchange_;
};

// What a listener serves. Each Loop has its own, called on that loop only.
class Handler {
 public:
  virtual ~Handler() = default;

  // A reload may replace them: do not keep the reference across a wait.
  virtual const config::Limits& limits() const = 0;
  virtual Task<> handle(Exchange& exchange) = 0;
  // A request that was answered with `status` without reaching handle().
  virtual void on_refused(const Client& client, int status) = 0;
};

}  // namespace larder::net
