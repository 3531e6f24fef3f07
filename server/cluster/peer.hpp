#pragma once

#include <deque>
#include <mutex>

#include "server/cluster/messages.hpp"
#include "server/net/tls.hpp"
#include "server/upstream/pool.hpp"

namespace larder::cluster {

// How this node talks to the others. A reload makes a new one.
struct Link {
  // Throws UserError.
  explicit Link(config::Cluster cluster);

  config::Cluster settings;
  std::string self;
  std::vector<std::string> accepted_secrets;
  std::optional<net::ClientTls> tls;
  config::Origin pooling;
};

// Another node: where it is, whether it is up, and the purges that it has yet to hear of. Any
// thread may call it. Probes and deliveries run on the loop of `home`, one at a time.
class Peer : public std::enable_shared_from_this<Peer> {
 public:
  struct Way {
    std::shared_ptr<const Link> link;
    std::shared_ptr<upstream::Server> server;  // Its port is 0 if the name is no address.
  };

  // `queued` is from before a restart. Its delivery starts with the first set_link().
  Peer(std::string name, upstream::Pool& home, upstream::Dns& dns, const PurgeBatch& queued = {})
      : name_(std::move(name)),
        home_(home),
        dns_(dns),
        owed_(queued.purges.begin(), queued.purges.end()),
        owed_expiry_(queued.expire_all) {}

  const std::string& name() const { return name_; }
  // True if it is a new one.
  bool set_link(std::shared_ptr<const Link> link);
  Way way() const;

  // True until it fails, and again once it has answered a probe and taken all that it is owed.
  bool up() const { return up_; }
  // False from a failure until it answers a probe, which can be well before it is up.
  bool answers() const { return answers_; }
  void mark_down(std::string_view cause);
  // Probes it, unless that has just been done.
  void suspect();
  // Cuts short the wait for the next probe, if it is down.
  void retry_now();
  // Tells it that this node has started. Failure is no news: nodes start in any order.
  void say_hello();

  // To be delivered as soon as it answers. If too many wait, it is told to expire all that it
  // holds.
  void enqueue(std::span<const PurgePtr> purges);
  void owe_expiry();
  // Keeps it out of use until it has taken what it is owed, if it is owed anything.
  void await_delivery();
  // These include the purges that are on their way to it.
  std::size_t owed() const;
  PurgeBatch queued() const;

 private:
  static net::Task<> tend(std::weak_ptr<Peer> tended, upstream::Pool& home, bool after_a_pause);
  net::Task<bool> deliver();
  void start_tending();
  bool stop_tending_if_done();
  PurgeBatch take_owed();
  void end_delivery(bool delivered);
  void add_owed(std::span<const PurgePtr> purges);

  const std::string name_;
  upstream::Pool& home_;
  upstream::Dns& dns_;
  const std::shared_ptr<net::Signal> retry_ = net::Signal::make(home_.loop());
  std::atomic<bool> up_{true};
  std::atomic<bool> answers_{true};

  mutable std::mutex mutex_;
  Way way_;
  bool tending_ = false;
  Duration next_probe_ = Duration::min();
  std::deque<PurgePtr> owed_;
  bool owed_expiry_ = false;
  PurgeBatch sending_;  // Taken from the two above, and not confirmed yet.
};

using PeerPtr = std::shared_ptr<Peer>;

}  // namespace larder::cluster
