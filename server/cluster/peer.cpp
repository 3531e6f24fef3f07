#include "server/cluster/peer.hpp"

#include "base/error.hpp"
#include "base/log.hpp"
#include "server/cluster/call.hpp"

namespace larder::cluster {
namespace {

constexpr std::size_t kBytesInADelivery = 256 * kKiB;

HostPort address_in(const std::string& name) {
  try {
    return parse_address(name);
  } catch (const UserError&) {
    return {};
  }
}

net::Task<> introduce(upstream::Pool& pool, PeerPtr peer) {
  const std::shared_ptr<const Link> link = peer->way().link;
  Call call(pool, std::move(peer), link->settings.connect_timeout);
  call.blame_nobody();
  co_await call.run_rpc(write_rpc(kHello, link->self));
}

}  // namespace

Link::Link(config::Cluster cluster)
    : settings(std::move(cluster)),
      self(settings.self.to_string()),
      accepted_secrets{settings.secret},
      pooling{.connect_timeout = settings.connect_timeout,
              // A pod that comes back has its old name and a new address.
              .dns_interval = settings.retry_interval} {
  if (!settings.other_secret.empty()) accepted_secrets.push_back(settings.other_secret);
  if (settings.tls) tls.emplace(settings.tls_verify, settings.tls_ca);
}

bool Peer::set_link(std::shared_ptr<const Link> link) {
  {
    const std::lock_guard lock(mutex_);
    if (link == way_.link) return false;
    const ServerUrl url{link->settings.tls, address_in(name_)};
    way_.server =
        std::make_shared<upstream::Server>(url, link->pooling, home_.loop().clock(), dns_);
    way_.link = std::move(link);
    if (!owed_.empty() || owed_expiry_) start_tending();
  }
  retry_now();
  return true;
}

Peer::Way Peer::way() const {
  const std::lock_guard lock(mutex_);
  return way_;
}

void Peer::mark_down(std::string_view cause) {
  const std::lock_guard lock(mutex_);
  answers_ = false;
  if (up_.exchange(false)) log::warning("peer {} is down: {}", name_, cause);
  start_tending();
}

void Peer::suspect() {
  const std::lock_guard lock(mutex_);
  if (home_.loop().clock().monotonic() >= next_probe_) start_tending();
}

void Peer::retry_now() {
  if (!up_) retry_->notify();
}

void Peer::say_hello() {
  home_.loop().post([&home = home_, weak = weak_from_this()] {
    if (PeerPtr peer = weak.lock()) home.loop().spawn(introduce(home, std::move(peer)));
  });
}

void Peer::enqueue(std::span<const PurgePtr> purges) {
  const std::lock_guard lock(mutex_);
  add_owed(purges);
  start_tending();
}

void Peer::owe_expiry() {
  const std::lock_guard lock(mutex_);
  owed_expiry_ = true;
  start_tending();
}

void Peer::await_delivery() {
  const std::lock_guard lock(mutex_);
  if (tending_) up_ = false;
}

std::size_t Peer::owed() const {
  const std::lock_guard lock(mutex_);
  return sending_.purges.size() + owed_.size() + (sending_.expire_all || owed_expiry_ ? 1 : 0);
}

PurgeBatch Peer::queued() const {
  const std::lock_guard lock(mutex_);
  PurgeBatch batch = sending_;
  batch.expire_all = batch.expire_all || owed_expiry_;
  batch.purges.insert(batch.purges.end(), owed_.begin(), owed_.end());
  return batch;
}

void Peer::add_owed(std::span<const PurgePtr> purges) {
  owed_.insert(owed_.end(), purges.begin(), purges.end());
  if (owed_.size() <= way_.link->settings.purge_log) return;
  owed_.clear();
  owed_expiry_ = true;
}

PurgeBatch Peer::take_owed() {
  const std::lock_guard lock(mutex_);
  sending_.expire_all = std::exchange(owed_expiry_, false);
  for (std::size_t bytes = 0; !owed_.empty() && bytes < kBytesInADelivery; owed_.pop_front()) {
    bytes += sending_.purges.emplace_back(std::move(owed_.front()))->text.size() + 1;
  }
  return sending_;
}

void Peer::end_delivery(bool delivered) {
  const std::lock_guard lock(mutex_);
  const PurgeBatch sent = std::exchange(sending_, {});
  answers_ = delivered;
  if (delivered) return;
  owed_expiry_ = owed_expiry_ || sent.expire_all;
  add_owed(sent.purges);
}

void Peer::start_tending() {
  if (std::exchange(tending_, true)) return;
  home_.loop().post([&home = home_, weak = weak_from_this(), pause = !up_] {
    home.loop().spawn(tend(weak, home, pause));
  });
}

bool Peer::stop_tending_if_done() {
  const std::lock_guard lock(mutex_);
  if (!owed_.empty() || owed_expiry_) return false;
  answers_ = true;
  if (!up_.exchange(true)) log::info("peer {} is up again", name_);
  next_probe_ = home_.loop().clock().monotonic() + way_.link->settings.connect_timeout;
  tending_ = false;
  return true;
}

net::Task<bool> Peer::deliver() {
  std::string failure;
  try {
    std::string request = write_rpc(kPurgeBatch, write_batch(take_owed()));
    Call call(home_, shared_from_this(), way().link->settings.connect_timeout);
    const RpcResult said = co_await call.run_rpc(std::move(request));
    if (said.status != 200) {
      failure = said.status == 0 ? "it did not answer a probe" : "its store is not answering";
    }
  } catch (const std::exception& error) {
    // Nothing would start the probes again if this ended them.
    failure = fmt::format("this node cannot call it: {}", error.what());
  }
  const bool delivered = failure.empty();
  end_delivery(delivered);
  if (!delivered && !home_.loop().stopping()) mark_down(failure);
  co_return delivered;
}

// It holds the peer only while it talks to it, so one that has left the ring is soon forgotten.
net::Task<> Peer::tend(std::weak_ptr<Peer> tended, upstream::Pool& home, bool after_a_pause) {
  for (PeerPtr peer; !home.loop().stopping() && (peer = tended.lock());) {
    if (std::exchange(after_a_pause, false)) {
      const std::shared_ptr<net::Signal> retry = peer->retry_;
      const Duration interval = peer->way().link->settings.retry_interval;
      peer.reset();
      co_await retry->wait(interval);
      continue;
    }
    const bool delivered = co_await peer->deliver();
    if (delivered && peer->stop_tending_if_done()) co_return;
    after_a_pause = !delivered;
  }
}

}  // namespace larder::cluster
