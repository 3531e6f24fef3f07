#include "server/upstream/http_client.hpp"

#include "server/net/http1_writer.hpp"

namespace larder::upstream {
namespace {

using net::IoStatus;
using net::Task;

// With this much, most responses come in one read, head and body together.
constexpr std::size_t kHeadBuffer = 64 * kKiB;

}  // namespace

std::string format_request(const RequestHead& head, std::optional<std::string_view> body) {
  std::string text;
  text.reserve(head.target.size() + head.fields.wire().size() + head.more_fields.wire().size() +
               body.value_or("").size() + 128);
  text.append(head.method).append(" ").append(head.target).append(" HTTP/1.1\r\n");
  if (head.host) text.append("Host: ").append(*head.host).append("\r\n");
  text.append(head.fields.wire()).append(head.more_fields.wire());
  if (const auto length = body ? body->size() : head.content_length) {
    text.append("Content-Length: ").append(std::to_string(*length)).append("\r\n");
  }
  if (head.chunked) text.append("Transfer-Encoding: chunked\r\n");
  text.append("\r\n").append(body.value_or(""));
  return text;
}

Connection::Connection(net::Loop& loop, std::shared_ptr<Server> to, const IpAddress& at)
    : server(std::move(to)), address(at), stream(loop), reader(stream, kHeadBuffer) {
  if (counted) ++server->open_connections;
}

void Connection::stop_counting() {
  if (std::exchange(counted, false)) --server->open_connections;
}

Task<Failure> HttpClient::connect(const ConnectOptions& options) {
  Failure failure = Failure::dns;
  io_status_ = IoStatus::failed;
  error_ = options.resolved.error;
  for (const IpAddress& address : options.resolved.addresses) {
    if (cancelled_) break;
    connection_ = std::make_unique<Connection>(loop_, options.server, address);
    net::Stream& stream = connection_->stream;
    IoStatus status = co_await stream.connect(address, options.port, options.timeout);
    const bool needs_tls = status == IoStatus::ok && options.new_tls_session;
    if (needs_tls) {
      ssl_st* const session = options.new_tls_session();
      status = co_await stream.start_tls(session, options.timeout);
    }
    failure = note(status, needs_tls ? Failure::tls : Failure::connect);
    if (failure == Failure::none) co_return failure;
    if (stream.lacked_descriptor()) failure = Failure::descriptors;
    if (failure == Failure::descriptors || (needs_tls && options.tls_failure_is_final)) break;
  }
  connection_.reset();
  co_return failure;
}

Task<Failure> HttpClient::send(std::string_view request, Duration timeout) {
  response_.status = 0;
  sent_head_request_ = request.starts_with("HEAD ");
  const IoStatus status = co_await connection_->stream.write(request, timeout);
  co_return note(status, Failure::closed);
}

Task<bool> HttpClient::send_body(std::string_view bytes, bool chunked, bool last,
                                 Duration timeout) {
  std::string size_line;
  if (chunked && !bytes.empty()) net::append_chunk_size(size_line, bytes.size());
  const std::array<std::string_view, 4> parts{size_line, bytes, size_line.empty() ? "" : "\r\n",
                                              chunked && last ? net::kLastChunk : ""};
  const IoStatus status = co_await connection_->stream.write(parts, timeout);
  co_return status == IoStatus::ok;
}

Task<Failure> HttpClient::read_head(std::size_t max_size, Duration timeout) {
  net::Http1Reader& reader = connection_->reader;
  const Duration started = loop_.clock().monotonic();
  net::RawHead head;
  Duration wait = timeout;
  do {
    head = co_await reader.read_head(max_size, wait, timeout);
  } while (head.io == IoStatus::timed_out && (wait = next_wait(started, timeout)) > Duration(0));

  const Failure failure = note(head.io, head.bytes.empty() ? Failure::closed : Failure::malformed);
  found_head_ = head.problem == net::RawHead::Problem::none;
  if (found_head_ && reader.parser().parse_response(head.bytes, sent_head_request_, response_)) {
    co_return Failure::none;
  }
  response_.status = 0;
  if (head.problem == net::RawHead::Problem::too_large) co_return Failure::head_too_large;
  co_return failure == Failure::none ? Failure::malformed : failure;
}

Task<net::BodyPiece> HttpClient::read_body(Duration timeout) {
  const Duration started = loop_.clock().monotonic();
  net::BodyPiece piece;
  Duration wait = timeout;
  do {
    piece = co_await connection_->reader.read_body(wait);
  } while (piece.status == IoStatus::timed_out &&
           (wait = next_wait(started, timeout)) > Duration(0));
  note(piece.status, Failure::closed);
  co_return piece;
}

Task<std::optional<std::string>> HttpClient::read_whole_body(std::size_t max_size,
                                                             Duration timeout) {
  for (std::string body; body.size() <= max_size;) {
    const net::BodyPiece piece = co_await read_body(timeout);
    body += piece.bytes;
    if (piece.status == IoStatus::closed) co_return body;
    if (piece.status != IoStatus::ok) break;
  }
  co_return std::nullopt;
}

bool HttpClient::is_reusable() const {
  return response_.status >= 200 && done() && connection_->reader.parser().keep_alive() &&
         connection_->reader.unread().empty();
}

void HttpClient::cancel() {
  cancelled_ = true;
  if (!connection_) return;
  connection_->stream.cancel_read();
  connection_->stream.cancel_write();
}

std::string HttpClient::error_or(std::string_view otherwise) const {
  return io_status_ == IoStatus::failed ? error_ : std::string(otherwise);
}

// Records how an operation ended, and returns the Failure that this means.
Failure HttpClient::note(IoStatus status, Failure unless_timeout) {
  io_status_ = status;
  if (status == IoStatus::ok) return Failure::none;
  if (status == IoStatus::failed) error_ = connection_->stream.error();
  return status == IoStatus::timed_out ? Failure::timeout : unless_timeout;
}

Duration HttpClient::next_wait(Duration started, Duration timeout) const {
  if (cancelled_ || !extend_timeout_) return Duration(0);
  return std::min(timeout, extend_timeout_(loop_.clock().monotonic() - started));
}

}  // namespace larder::upstream
