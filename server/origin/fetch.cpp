#include "server/origin/fetch.hpp"

#include <absl/cleanup/cleanup.h>
#include <absl/container/inlined_vector.h>

#include <array>

#include "server/http/method.hpp"
#include "server/http/url.hpp"
#include "server/net/http1_writer.hpp"
#include "server/origin/paths.hpp"

namespace larder::origin {
namespace {

using net::IoStatus;
using net::Task;

constexpr unsigned kMaxHeads = 16;

bool is_of_upload(Failure failure) {
  return failure >= Failure::upload_broken;
}

Failure upload_failure(const net::BodyPiece& piece) {
  if (piece.over_limit) return Failure::upload_too_large;
  return piece.status == IoStatus::timed_out ? Failure::upload_stalled : Failure::upload_broken;
}

}  // namespace

std::string_view to_string(Failure failure) {
  constexpr auto kNames =
      std::to_array<std::string_view>({"", "dns", "connect", "tls", "busy", "timeout", "closed",
                                       "malformed", "head-too-large", "descriptors", "abandoned"});
  return is_of_upload(failure) ? "request-body" : kNames.at(static_cast<std::size_t>(failure));
}

Fetch::Fetch(Pool& pool, std::shared_ptr<Upstream> upstream, Outgoing outgoing,
             std::size_t max_head)
    : pool_(pool),
      upstream_(std::move(upstream)),
      outgoing_(std::move(outgoing)),
      max_head_(max_head),
      connect_timeout_(upstream_->settings().connect_timeout),
      read_timeout_(upstream_->settings().read_timeout) {}

Fetch::~Fetch() {
  const bool reusable = place_ && failure_ == Failure::none && response_.status >= 200 && done() &&
                        (upload_ == Upload::none || upload_ == Upload::complete) &&
                        connection_->reader.parser().keep_alive() &&
                        connection_->reader.unread().empty();
  if (reusable) pool_.keep(std::move(connection_), upstream_->settings(), response_.fields);
  release();
}

void Fetch::release() {
  connection_.reset();
  place_.reset();
  upload_place_.reset();
}

void Fetch::become_stream() {
  is_stream_ = true;
  connection_->stop_counting();
  place_.reset();
}

void Fetch::cancel() {
  cancelled_ = true;
  if (!connection_) return;
  connection_->stream.cancel_read();
  connection_->stream.cancel_write();
}

void Fetch::abandon(std::string_view why) {
  if (cancelled_) return;
  cancel();
  failure_ = Failure::abandoned;
  if (server_) {
    server_->warn(Server::Trouble::abandoned,
                  fmt::format("gave up a fetch that no client was reading, as {}", why));
  }
}

void Fetch::probe(std::shared_ptr<Server> server, Duration timeout) {
  probing_ = true;
  server_ = std::move(server);
  connect_timeout_ = read_timeout_ = timeout;
}

bool Fetch::may_repeat() const {
  if (pool_.loop().stopping() || cancelled_) return false;
  const bool unanswered = failure_ == Failure::closed || failure_ == Failure::timeout;
  return !sent_ ||
         (unanswered && outgoing_.body_source == nullptr && http::is_idempotent(outgoing_.method));
}

Task<bool> Fetch::read_head() {
  if (cancelled_) co_return false;
  if (heads_ > 0) {
    failure_ = co_await receive_head();
  } else if (probing_) {
    failure_ = co_await try_server();
  } else {
    absl::InlinedVector<const Server*, 4> tried;
    while (auto server = upstream_->choose({tried.data(), tried.size()})) {
      release();
      server_ = std::move(server);
      tried.push_back(server_.get());
      failure_ = co_await try_server();
      const bool would_only_wait_again =
          failure_ == Failure::busy || failure_ == Failure::descriptors;
      if (failure_ == Failure::none || would_only_wait_again || !may_repeat()) break;
      if (tried.size() > upstream_->settings().retries) break;
    }
  }
  if (cancelled_) failure_ = Failure::abandoned;
  co_return failure_ == Failure::none;
}

void Fetch::note_queueing(bool is_queueing, bool has_client) {
  const int change = int{is_queueing && has_client} - int{is_queueing_ && has_client_};
  if (change != 0) server_->waiting_clients += change;
  is_queueing_ = is_queueing;
  has_client_ = has_client;
}

Task<bool> Fetch::take_places() {
  if (outgoing_.body_source != nullptr) {
    upload_place_ = co_await server_->upload_places.take(pool_.loop(), read_timeout_);
    if (!upload_place_) co_return false;
  }
  note_queueing(true, has_client_);
  place_ = co_await server_->places.take(pool_.loop(), read_timeout_);
  note_queueing(false, has_client_);
  co_return place_ != nullptr;
}

Task<Failure> Fetch::try_server() {
  sent_ = false;
  if (!probing_) {
    const bool admitted = co_await take_places();
    if (cancelled_) co_return Failure::abandoned;
    if (!admitted) {
      server_->warn(Server::Trouble::busy,
                    fmt::format("a request waited in vain, as max_connections of {} is reached",
                                upstream_->settings().max_connections));
      co_return Failure::busy;
    }
    connection_ = pool_.take(*server_);
  }
  if (connection_) {
    // The origin may have closed it just as the request left.
    failure_ = co_await exchange();
    if (failure_ != Failure::closed || !may_repeat()) co_return failure_;
    sent_ = false;
  }
  if (const Failure failure = co_await connect(); failure != Failure::none) co_return failure;
  co_return co_await exchange();
}

Task<Failure> Fetch::connect() {
  const net::Resolved resolved = co_await server_->addresses(pool_.loop());
  if (!probing_) {
    const bool has_descriptor = co_await pool_.await_descriptor(read_timeout_);
    if (!has_descriptor) co_return lack_descriptors();
  }
  Failure failure = Failure::dns;
  std::string cause = resolved.error;
  for (const IpAddress& address : resolved.addresses) {
    if (cancelled_) break;
    connection_ = std::make_unique<Connection>(pool_.loop(), server_, address);
    net::Stream& stream = connection_->stream;
    failure = Failure::connect;
    IoStatus status =
        co_await stream.connect(address, server_->url().address.port, connect_timeout_);
    if (status == IoStatus::ok && server_->url().tls) {
      failure = Failure::tls;
      status = co_await stream.start_tls(upstream_->new_tls_session(*server_), connect_timeout_);
    }
    if (status == IoStatus::ok) co_return Failure::none;
    if (stream.lacked_descriptor()) co_return lack_descriptors();
    if (status == IoStatus::timed_out) failure = Failure::timeout;
    cause = status == IoStatus::failed ? stream.error() : "no connection was made in time";
  }
  connection_.reset();
  if (!pool_.loop().stopping() && !cancelled_) server_->note_unreachable(cause);
  co_return failure;
}

Failure Fetch::lack_descriptors() {
  server_->warn(
      Server::Trouble::descriptors,
      "not asked, as this node has no file descriptor left: raise its limit on open files");
  return Failure::descriptors;
}

std::string Fetch::head_text() const {
  std::string text;
  text.reserve(outgoing_.target.size() + outgoing_.fields.wire().size() + 128);
  text.append(outgoing_.method).append(" ");
  append_origin_target(text, server_->url(), outgoing_.target);
  text.append(" HTTP/1.1\r\nHost: ")
      .append(upstream_->host_header(*server_, outgoing_.client_host));
  text.append("\r\n").append(outgoing_.fields.wire());

  if (outgoing_.body_source != nullptr) {
    const auto size = outgoing_.body_source->request().body_size;
    text.append(size ? "Content-Length: " + std::to_string(*size) : "Transfer-Encoding: chunked");
    text.append("\r\n");
  } else if (!http::is_safe(outgoing_.method) && outgoing_.method != "DELETE") {
    text.append("Content-Length: 0\r\n");
  }
  return text.append("\r\n");
}

Task<Failure> Fetch::exchange() {
  const std::string head = head_text();
  sent_ = true;
  const IoStatus status = co_await connection_->stream.write(head, read_timeout_);
  if (status != IoStatus::ok) {
    co_return status == IoStatus::timed_out ? Failure::timeout : Failure::closed;
  }
  if (outgoing_.body_source != nullptr) {
    upload_ = Upload::running;
    upload_ended_ = net::Signal::make(pool_.loop());
    pool_.loop().spawn(upload());
  }
  co_return co_await receive_head();
}

// An origin may well say nothing until it has the whole request.
bool Fetch::upload_excuses_silence() const {
  if (upload_ == Upload::running) return true;
  return upload_ == Upload::complete &&
         pool_.loop().clock().monotonic() < upload_ended_at_ + read_timeout_;
}

Task<Failure> Fetch::receive_head() {
  net::Http1Reader& reader = connection_->reader;
  net::RawHead head;
  Duration patience = read_timeout_;
  while (!is_of_upload(failure_) && !cancelled_) {
    head = co_await reader.read_head(max_head_, patience, read_timeout_);
    if (head.io != IoStatus::timed_out || !upload_excuses_silence()) break;
    if (upload_ == Upload::complete) {
      patience = upload_ended_at_ + read_timeout_ - pool_.loop().clock().monotonic();
    }
  }
  if (is_of_upload(failure_)) co_return failure_;
  if (cancelled_) co_return Failure::abandoned;
  if (head.io == IoStatus::timed_out) {
    server_->note_unreachable("it did not answer in time");
    co_return Failure::timeout;
  }
  if (head.io != IoStatus::ok && head.bytes.empty()) co_return Failure::closed;
  const bool valid =
      head.problem == net::RawHead::Problem::none && ++heads_ <= kMaxHeads &&
      reader.parser().parse_response(head.bytes, outgoing_.method == "HEAD", response_);
  const bool unasked_switch = response_.status == 101 && !outgoing_.fields.has("Upgrade");
  if (!valid || unasked_switch) co_return refuse_head(head);
  server_->note_reached();
  if (response_.fields.has("Location")) {
    rewrite_location(response_.fields, server_->url(), outgoing_.client_host,
                     upstream_->host_header(*server_, outgoing_.client_host));
  }
  co_return Failure::none;
}

Failure Fetch::refuse_head(const net::RawHead& head) {
  response_.status = 0;
  // The query may hold a secret.
  const std::string_view path = http::path_of(outgoing_.target);
  if (head.problem == net::RawHead::Problem::too_large) {
    server_->warn(Server::Trouble::bad_head,
                  fmt::format("the head of its answer to {} is over limits.header_size, {}", path,
                              format_size(max_head_)));
    return Failure::head_too_large;
  }
  server_->warn(Server::Trouble::bad_head, fmt::format("its answer to {} is not valid HTTP", path));
  return Failure::malformed;
}

Task<net::BodyPiece> Fetch::read_body(Duration timeout) {
  net::BodyPiece piece{IoStatus::failed};
  while (failure_ == Failure::none && !cancelled_) {
    piece = co_await connection_->reader.read_body(timeout);
    if (piece.status != IoStatus::timed_out || upload_ != Upload::running) break;
  }
  body_bytes_ += piece.bytes.size();
  if (cancelled_) co_return net::BodyPiece{IoStatus::cancelled};
  if (failure_ == Failure::none && piece.status != IoStatus::ok &&
      piece.status != IoStatus::closed) {
    failure_ = piece.status == IoStatus::timed_out ? Failure::timeout : Failure::closed;
  }
  co_return piece;
}

Task<> Fetch::upload() {
  std::optional<bool> whole;
  // Also after an exception, or the request would wait for ever.
  const absl::Cleanup end = [&] {
    if (!whole) break_off_upload(Failure::upload_broken);
    upload_ = whole.value_or(false) ? Upload::complete : Upload::stopped;
    upload_ended_at_ = pool_.loop().clock().monotonic();
    upload_ended_->notify();
  };
  whole = co_await send_body();
}

void Fetch::break_off_upload(Failure cause) {
  failure_ = cause;
  connection_->stream.cancel_read();
}

Task<bool> Fetch::send_body() {
  net::Exchange& source = *outgoing_.body_source;
  const bool chunked = !source.request().body_size;
  for (bool last = false; !last;) {
    const net::BodyPiece piece = co_await source.read_body();
    if (upload_cancelled_) co_return false;
    last = piece.status == IoStatus::closed;
    if (piece.status != IoStatus::ok && !last) {
      break_off_upload(upload_failure(piece));
      co_return false;
    }
    std::string size_line;
    if (chunked && !piece.bytes.empty()) net::append_chunk_size(size_line, piece.bytes.size());
    const std::array<std::string_view, 4> parts{size_line, piece.bytes,
                                                size_line.empty() ? "" : "\r\n",
                                                chunked && last ? net::kLastChunk : ""};
    // If this fails the origin may still have answered, as with a 413.
    const IoStatus status = co_await connection_->stream.write(parts, read_timeout_);
    if (status != IoStatus::ok) co_return false;
  }
  co_return true;
}

Task<> Fetch::finish_upload() {
  if (upload_ != Upload::running) co_return;
  upload_cancelled_ = true;
  outgoing_.body_source->cancel_body();
  connection_->stream.cancel_write();
  co_await upload_ended_->join();
}

}  // namespace larder::origin
