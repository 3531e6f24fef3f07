#include "server/cluster/call.hpp"

#include <absl/cleanup/cleanup.h>

#include "server/cluster/handshake.hpp"

namespace larder::cluster {
namespace {

using net::IoStatus;
using net::Task;
using upstream::Failure;

// The peer has already applied its limits.header_size, at most 1 MiB, to the origin's head.
constexpr std::size_t kLargestPeerHead = 2 * kMiB;
// How often a waiting call checks whether a probe has marked its peer down.
constexpr Duration kHealthPollInterval = std::chrono::milliseconds(250);

// The results of ask_all(). They are shared, since a late call outlives that function.
struct FanOut {
  std::vector<RpcResult> results;
  std::size_t pending = 0;
  std::shared_ptr<net::Signal> ended;
};

Task<> run_one(upstream::Pool& pool, PeerPtr peer, std::string request, Duration timeout,
               std::shared_ptr<FanOut> fan_out, std::size_t index) {
  const absl::Cleanup count = [&] {
    if (--fan_out->pending == 0) fan_out->ended->notify();
  };
  Call call(pool, std::move(peer), timeout);
  fan_out->results[index] = co_await call.run_rpc(std::move(request));
}

}  // namespace

Call::Call(upstream::Pool& pool, PeerPtr peer, Duration timeout)
    : pool_(pool),
      peer_(std::move(peer)),
      target_(peer_->target()),
      settings_(target_.link->settings),
      timeout_(timeout),
      client_(pool.loop(), [this](Duration silence) {
        return may_keep_waiting(silence) ? step() : Duration(0);
      }) {}

Call::~Call() {
  if (client_.is_reusable()) pool_.keep(std::move(client_.connection()), target_.link->pooling, {});
}

void Call::become_stream(Duration timeout, net::Exchange& listener) {
  timeout_ = timeout;
  client_watch_.emplace(listener, [this] { client_.cancel(); });
}

Task<bool> Call::ask(std::string request) {
  client_.connection() = pool_.take(*target_.server);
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
    if (reports_failures_ && !pool_.loop().stopping()) peer_->mark_down(failure);
    co_return false;
  }
  const bool answered = co_await exchange(request);
  if (!answered) suspect();
  co_return answered;
}

// Returns the cause of a failure, and nothing on success.
Task<std::string> Call::connect() {
  const HostPort& address = target_.server->url().address;
  if (address.port == 0) co_return "its name is not an address";
  upstream::ConnectOptions options{
      .port = address.port, .timeout = settings_.connect_timeout, .server = target_.server};
  if (target_.link->tls) {
    options.new_tls_session = [this, &address] {
      return target_.link->tls->new_session(settings_.tls_name.empty() ? address.host
                                                                       : settings_.tls_name);
    };
  }
  options.resolved = co_await target_.server->addresses(pool_.loop());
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
  return std::min({kHealthPollInterval, settings_.read_timeout, timeout_});
}

bool Call::may_keep_waiting(Duration silence) {
  if (pool_.loop().stopping() || in_handshake_) return false;
  if (silence < std::min(timeout_, settings_.read_timeout)) return true;
  suspect();
  return peer_->up() && silence < timeout_;
}

void Call::suspect() {
  if (reports_failures_) peer_->suspect();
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
  const auto fan_out = std::make_shared<FanOut>();
  fan_out->results.resize(peers.size());
  fan_out->pending = peers.size();
  fan_out->ended = net::Signal::make(pool.loop());
  for (std::size_t i = 0; i < peers.size(); ++i) {
    pool.loop().spawn(run_one(pool, peers[i], request, timeout, fan_out, i));
  }
  if (fan_out->pending > 0) co_await fan_out->ended->wait(timeout);
  co_return fan_out->results;
}

}  // namespace larder::cluster
