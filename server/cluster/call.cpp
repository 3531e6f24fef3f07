#include "server/cluster/call.hpp"

#include <absl/cleanup/cleanup.h>

#include "server/cluster/handshake.hpp"

namespace larder::cluster {
namespace {

using net::IoStatus;
using net::Task;
using upstream::Failure;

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
      patience_(patience),
      client_(pool.loop(), [this](Duration silence) {
        return may_keep_waiting(silence) ? step() : Duration(0);
      }) {}

Call::~Call() {
  if (client_.is_reusable()) pool_.keep(std::move(client_.connection()), way_.link->pooling, {});
}

void Call::become_stream(Duration patience, net::Exchange& listener) {
  patience_ = patience;
  client_watch_.emplace(listener, [this] { client_.cancel(); });
}

Task<bool> Call::ask(std::string request) {
  client_.connection() = pool_.take(*way_.server);
  if (client_.connection()) {
    const bool answered = co_await exchange(request);
    // The peer may have closed the idle connection just as the request left.
    const IoStatus status = client_.io_status();
    if (status != IoStatus::closed && status != IoStatus::failed) co_return answered;
  }
  // A lack of descriptors here is no fault of the peer's.
  const bool has_descriptor = co_await pool_.await_descriptor(settings_.connect_timeout);
  if (!has_descriptor) co_return false;
  const std::string failure = co_await connect();
  if (!failure.empty()) {
    client_.connection().reset();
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
  upstream::ConnectOptions options{
      .port = target.port, .timeout = settings_.connect_timeout, .server = way_.server};
  if (way_.link->tls) {
    options.new_tls_session = [this, &target] {
      return way_.link->tls->new_session(settings_.tls_name.empty() ? target.host
                                                                    : settings_.tls_name);
    };
  }
  options.resolved = co_await way_.server->addresses(pool_.loop());
  const Failure failure = co_await client_.connect(options);
  if (failure != Failure::none) co_return client_.error_or("no connection was made in time");
  in_handshake_ = true;
  const std::string_view refusal =
      co_await start_handshake(client_, peer_->name(), settings_.secret, options.timeout);
  in_handshake_ = false;
  co_return std::string(refusal);
}

Task<bool> Call::exchange(std::string_view request) {
  const Failure failure = co_await client_.send(request, settings_.read_timeout);
  if (failure != Failure::none) co_return false;
  co_return co_await read_head();
}

Task<bool> Call::read_head() {
  const Failure failure = co_await client_.read_head(kLargestPeerHead, step());
  co_return failure == Failure::none;
}

Task<net::BodyPiece> Call::read_body() {
  if (client_.cancelled()) co_return net::BodyPiece{IoStatus::cancelled};
  const net::BodyPiece piece = co_await client_.read_body(step());
  // A healthy peer cuts a body short when its origin does, so it is probed and not marked down.
  if (piece.status == IoStatus::failed) suspect();
  co_return piece;
}

Duration Call::step() const {
  return std::min({kLookAgain, settings_.read_timeout, patience_});
}

bool Call::may_keep_waiting(Duration silence) {
  if (pool_.loop().stopping() || in_handshake_) return false;
  if (silence < std::min(patience_, settings_.read_timeout)) return true;
  suspect();
  return peer_->up() && silence < patience_;
}

void Call::suspect() {
  if (blames_) peer_->suspect();
}

Task<RpcResult> Call::run_rpc(std::string request) {
  const bool answered = co_await ask(std::move(request));
  if (!answered) co_return RpcResult();
  std::optional<std::string> body = co_await client_.read_whole_body(kLargestRpc, step());
  if (client_.io_status() == IoStatus::failed) suspect();
  if (!body) co_return RpcResult();
  co_return RpcResult{response().status, std::move(*body)};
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
