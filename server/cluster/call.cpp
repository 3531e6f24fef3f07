#include "server/cluster/call.hpp"

#include <absl/cleanup/cleanup.h>

#include "server/cluster/handshake.hpp"

namespace larder::cluster {
namespace {

using net::IoStatus;
using net::Task;

// The peer has held the origin to its own limit, which is at most 1 MiB.
constexpr std::size_t kLargestPeerHead = 2 * kMiB;
// How often a waiting call looks at what the probes have found.
constexpr Duration kLookAgain = std::chrono::milliseconds(250);

// It outlives ask_all() if some peer is late.
struct Round {
  std::vector<RpcResult> answers;
  std::size_t pending = 0;
  std::shared_ptr<net::Signal> ended;
};

Task<> take_part(upstream::Pool& pool, PeerPtr peer, std::string request, Duration timeout,
                 std::shared_ptr<Round> round, std::size_t index) {
  const absl::Cleanup count = [&] {
    if (--round->pending == 0) round->ended->notify();
  };
  Call call(pool, std::move(peer), timeout);
  round->answers[index] = co_await call.run_rpc(std::move(request));
}

}  // namespace

Call::Call(upstream::Pool& pool, PeerPtr peer, Duration patience)
    : pool_(pool),
      peer_(std::move(peer)),
      way_(peer_->way()),
      settings_(way_.link->settings),
      patience_(patience) {}

Call::~Call() {
  if (!connection_ || response_.status < 200) return;
  net::Http1Reader& reader = connection_->reader;
  if (reader.parser().done() && reader.parser().keep_alive() && reader.unread().empty()) {
    pool_.keep(std::move(connection_), way_.link->pooling, {});
  }
}

void Call::become_stream(Duration patience, net::Exchange& listener) {
  patience_ = patience;
  client_watch_.emplace(listener, [this] {
    client_left_ = true;
    connection_->stream.cancel_read();
  });
}

Task<bool> Call::ask(std::string request) {
  is_head_ = request.starts_with("HEAD ");
  connection_ = pool_.take(*way_.server);
  if (connection_) {
    // The peer may have closed it just as the request left.
    const bool answered = co_await exchange(request);
    if (answered || !hung_up_) co_return answered;
  }
  // A lack of descriptors here is no fault of the peer's.
  const bool has_descriptor = co_await pool_.await_descriptor(settings_.connect_timeout);
  if (!has_descriptor) co_return false;
  const std::string failure = co_await connect();
  if (!failure.empty()) {
    connection_.reset();
    if (blames_ && !pool_.loop().stopping()) peer_->mark_down(failure);
    co_return false;
  }
  const bool answered = co_await exchange(request);
  if (!answered) suspect();
  co_return answered;
}

// Gives why it failed, if it did.
Task<std::string> Call::connect() {
  const HostPort& target = way_.server->url().address;
  if (target.port == 0) co_return "its name is not an address";
  const Duration timeout = settings_.connect_timeout;
  const net::Resolved resolved = co_await way_.server->addresses(pool_.loop());
  std::string failure = resolved.error;
  for (const IpAddress& address : resolved.addresses) {
    connection_ = std::make_unique<upstream::Connection>(pool_.loop(), way_.server, address);
    net::Stream& stream = connection_->stream;
    IoStatus status = co_await stream.connect(address, target.port, timeout);
    if (status == IoStatus::ok && way_.link->tls) {
      const std::string& name = settings_.tls_name.empty() ? target.host : settings_.tls_name;
      status = co_await stream.start_tls(way_.link->tls->new_session(name), timeout);
    }
    if (status == IoStatus::ok) {
      const std::string_view refusal =
          co_await start_handshake(*connection_, peer_->name(), settings_.secret, timeout);
      co_return std::string(refusal);
    }
    failure = status == IoStatus::failed ? stream.error() : "";
  }
  co_return failure.empty() ? "no connection was made in time" : failure;
}

Task<bool> Call::exchange(std::string_view request) {
  const IoStatus status = co_await connection_->stream.write(request, settings_.read_timeout);
  hung_up_ = status == IoStatus::closed || status == IoStatus::failed;
  if (status != IoStatus::ok) co_return false;
  co_return co_await read_head();
}

Task<bool> Call::read_head() {
  net::Http1Reader& reader = connection_->reader;
  const Duration since = now();
  net::RawHead head;
  do {
    head = co_await reader.read_head(kLargestPeerHead, step(), step());
  } while (head.io == IoStatus::timed_out && may_wait_on(since));
  hung_up_ = head.io == IoStatus::closed || head.io == IoStatus::failed;
  const bool valid = head.problem == net::RawHead::Problem::none &&
                     reader.parser().parse_response(head.bytes, is_head_, response_);
  if (!valid) response_.status = 0;
  co_return valid;
}

Task<net::BodyPiece> Call::read_body() {
  if (client_left_) co_return net::BodyPiece{IoStatus::cancelled};
  const Duration since = now();
  net::BodyPiece piece;
  do {
    piece = co_await connection_->reader.read_body(step());
  } while (piece.status == IoStatus::timed_out && may_wait_on(since));
  // It cuts a body also when its origin does, so this proves nothing against it.
  if (piece.status == IoStatus::failed) suspect();
  co_return piece;
}

Duration Call::step() const {
  return std::min({kLookAgain, settings_.read_timeout, patience_});
}

bool Call::may_wait_on(Duration silent_since) {
  if (pool_.loop().stopping() || client_left_) return false;
  const Duration silence = now() - silent_since;
  if (silence < std::min(patience_, settings_.read_timeout)) return true;
  suspect();
  return peer_->up() && silence < patience_;
}

void Call::suspect() {
  if (blames_) peer_->suspect();
}

Task<RpcResult> Call::run_rpc(std::string request) {
  RpcResult said;
  for (bool going = co_await ask(std::move(request)); going;) {
    const net::BodyPiece piece = co_await read_body();
    said.body += piece.bytes;
    if (piece.status == IoStatus::closed) said.status = response_.status;
    going = piece.status == IoStatus::ok && said.body.size() <= kLargestRpc;
  }
  co_return said;
}

Task<std::vector<RpcResult>> ask_all(upstream::Pool& pool, std::vector<PeerPtr> peers,
                                     std::string request, Duration timeout) {
  const auto round = std::make_shared<Round>();
  round->answers.resize(peers.size());
  round->pending = peers.size();
  round->ended = net::Signal::make(pool.loop());
  for (std::size_t i = 0; i < peers.size(); ++i) {
    pool.loop().spawn(take_part(pool, peers[i], request, timeout, round, i));
  }
  if (round->pending > 0) co_await round->ended->wait(timeout);
  co_return round->answers;
}

}  // namespace larder::cluster
