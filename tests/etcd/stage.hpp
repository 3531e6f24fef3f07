#pragma once

#include <gtest/gtest.h>

#include <map>
#include <mutex>
#include <set>
#include <thread>

#include "policies/ring/summary.hpp"
#include "server/cluster/etcd/coordinator.hpp"
#include "tests/support/process.hpp"

namespace larder::test {

// Polls. Throws after a minute.
void eventually(const std::function<bool()>& condition, const char* what);
#define EVENTUALLY(condition) ::larder::test::eventually([&] { return condition; }, #condition)

// A port on loopback that only a server told to use it can take, however often that restarts.
class Port {
 public:
  Port();
  ~Port();
  Port(const Port&) = delete;
  Port& operator=(const Port&) = delete;

  int socket() const { return socket_; }
  std::uint16_t number() const { return number_; }
  std::string url(const std::string& scheme = "http") const;

 private:
  int socket_;
  std::uint16_t number_ = 0;
};

// A real etcd of one member.
class EtcdServer {
 public:
  // With `tls`, the stem of a .pem and a .key, it serves TLS and asks clients for certificates.
  explicit EtcdServer(std::string tls = {}, std::string client_authority = {});

  void start();
  void kill() { process_.reset(); }
  void wipe();
  void back_up();
  void restore();
  Finished control(std::vector<std::string> words, std::string_view input = {}) const;
  // What etcdctl prints. It must succeed.
  std::string ask(std::vector<std::string> words) const;

  const Port port;
  std::vector<std::string> flags;  // For each later start().

 private:
  const Port peer_port_;
  const std::string tls_;
  const std::string client_authority_;
  TempDir directory_;
  std::optional<Process> process_;
};

// Passes connections on to a port. While it is cut, their bytes are lost.
class Relay {
 public:
  explicit Relay(std::uint16_t to);
  ~Relay();

  const Port port;
  std::atomic<bool> cut = false;

 private:
  void run(std::uint16_t to);

  std::atomic<bool> stopping_ = false;
  std::thread thread_;
};

class Stage;

// A real coordinator, whose host only notes what it is told.
class Member final : public cluster::Host {
 public:
  Member(Stage& stage, std::uint16_t number);
  ~Member() override { stop(); }

  void start();
  void stop();
  // From etcd and from the other members.
  void cut_off(bool cut);
  cluster::LoggedPurge purge(const std::string& tag);
  bool reach(cluster::Position position);

  cluster::Coordinator* operator->() const { return coordinator_.get(); }
  std::string name() const { return config.cluster->self.to_string(); }
  cluster::RingPtr ring() const;
  cluster::RingPtr previous() const;
  std::vector<std::string> purged() const;
  std::uint64_t expiries() const { return coordinator_->status().expiries; }

  void set_ring(cluster::RingPtr ring, cluster::RingPtr previous) override;
  void apply_purge(const cache::Purge& purge, OnDurable done) override;
  void expire_all(OnDurable done) override;
  void forbid_stale_before(Time time) override { no_stale_before = time; }
  std::string take_summary() override;
  void ask_standings(Duration timeout, OnStandings done) override;

  TempDir directory;
  Relay to_etcd;
  config::Config config;
  std::atomic<bool> disk_works = true;
  std::atomic<int> purges_to_fail = 0;  // Each throws, and is not applied.
  std::atomic<int> expired = 0;
  std::atomic<Time> no_stale_before;
  // Records a window's requests. Set it before the start.
  std::function<void(Member&, ring::Recorder&)> traffic;

 private:
  Stage& stage_;
  std::atomic<bool> isolated_ = false;
  ring::Recorder recorder_;
  mutable std::mutex mutex_;
  cluster::RingPtr ring_;
  cluster::RingPtr previous_;
  std::vector<std::string> purged_;
  std::unique_ptr<cluster::Coordinator> coordinator_;
};

bool has_move(const Member& member, const std::string& kind, const std::string& name = {});
// Returns once it is in the log, even if the machine was too slow for the call to see that.
void log_purge(Member& member, const std::string& tag);

// An etcd, and three members that have not been started.
class Stage {
 public:
  explicit Stage(std::string tls = {}, std::string client_authority = {})
      : etcd(std::move(tls), std::move(client_authority)) {}

  // Starts those that are not running, and waits until they agree.
  static void form(const std::vector<Member*>& members);
  // Until all serve, on one ring of just them.
  static void await_agreement(const std::vector<Member*>& members);
  // Gives the balancer a reason to move keys. Call it before the start.
  void load_a_more_than_b();

  EtcdServer etcd;
  std::mutex mutex;
  std::set<Member*> running;
  Member a{*this, 1};
  Member b{*this, 2};
  Member c{*this, 3};
};

}  // namespace larder::test
