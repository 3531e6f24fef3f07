#pragma once

#include "server/net/http1_reader.hpp"
#include "server/upstream/failure.hpp"
#include "server/upstream/server.hpp"

// The HTTP/1.1 client for origins, peers, etcd and the admin API. Its callers decide which server
// to ask, when to try again and what to report.
namespace larder::upstream {

struct RequestHead {
  std::string_view method;
  std::string_view target;
  std::optional<std::string_view> host;  // Unset if Host is among the fields.
  // These are sent one after the other. Neither holds Content-Length or Transfer-Encoding.
  http::FieldsView fields;
  http::FieldsView more_fields;
  std::optional<std::uint64_t> content_length;
  bool chunked = false;
};

// The request as it is sent. With `body` it is complete, and Content-Length is that body's size.
std::string format_request(const RequestHead& head, std::optional<std::string_view> body = {});

struct Connection {
  Connection(net::Loop& loop, std::shared_ptr<Server> to, const IpAddress& at);
  ~Connection() { stop_counting(); }
  Connection(const Connection&) = delete;
  Connection& operator=(const Connection&) = delete;

  // Takes it out of its server's `open_connections`, for a stream that never returns to the pool.
  void stop_counting();

  std::shared_ptr<Server> server;  // Null if it is not for a pool.
  IpAddress address;
  net::Stream stream;
  net::Http1Reader reader;
  Duration idle_until{0};
  bool counted = server != nullptr;
};

struct ConnectOptions {
  net::Resolved resolved;
  std::uint16_t port = 0;
  Duration timeout{0};                       // For each address, and again for TLS.
  std::function<ssl_st*()> new_tls_session;  // Empty for a plain connection.
  bool tls_failure_is_final = false;         // Otherwise the next address is tried.
  std::shared_ptr<Server> server;            // It counts the connection. May be null.
};

// One connection and one request at a time, on one loop.
class HttpClient {
 public:
  // Called when a read has timed out, with how long the server has been silent. It returns how much
  // longer the read may wait, and is called again after at most one more timeout.
  using ExtendTimeout = std::function<Duration(Duration silence)>;

  explicit HttpClient(net::Loop& loop, ExtendTimeout extend_timeout = {})
      : loop_(loop), extend_timeout_(std::move(extend_timeout)) {}

  // Tries each address in turn. After a failure there is no connection.
  net::Task<Failure> connect(const ConnectOptions& options);
  // Null if there is none. A caller may swap it with a pool's, or reset it to close it.
  std::unique_ptr<Connection>& connection() { return connection_; }
  const Connection* connection() const { return connection_.get(); }

  // Sends what format_request() gave.
  net::Task<Failure> send(std::string_view request, Duration timeout);
  // Sends more of the body. It may run while the response is read.
  net::Task<bool> send_body(std::string_view bytes, bool chunked, bool last, Duration timeout);

  // Reads one head, which may be an interim one. After a failure the response's status is 0.
  net::Task<Failure> read_head(std::size_t max_size, Duration timeout);
  http::Response& response() { return response_; }
  net::Task<net::BodyPiece> read_body(Duration timeout);
  // Unset after a failure. If io_status() is then `ok`, the body was over `max_size`.
  net::Task<std::optional<std::string>> read_whole_body(std::size_t max_size, Duration timeout);

  // Whether the response has been read to its end.
  bool done() const { return connection_ && connection_->reader.parser().done(); }
  // Whether the connection can carry another request.
  bool is_reusable() const;

  // Ends the operation under way, and makes connect() try no further address.
  void cancel();
  bool cancelled() const { return cancelled_; }

  // How the last operation on the socket ended, leaving out send_body().
  net::IoStatus io_status() const { return io_status_; }
  // The cause that the resolver, the system or TLS gave for that, and without one `otherwise`.
  std::string error_or(std::string_view otherwise) const;
  // Whether the last read_head() found the end of a head, be it valid or not.
  bool found_head() const { return found_head_; }

 private:
  Failure note(net::IoStatus status, Failure unless_timeout);
  Duration next_wait(Duration started, Duration timeout) const;

  net::Loop& loop_;
  ExtendTimeout extend_timeout_;
  std::unique_ptr<Connection> connection_;
  http::Response response_;
  bool sent_head_request_ = false;
  bool found_head_ = false;
  bool cancelled_ = false;
  net::IoStatus io_status_ = net::IoStatus::ok;
  std::string error_;
};

}  // namespace larder::upstream
