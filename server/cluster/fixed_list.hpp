#pragma once

#include <mutex>

#include "config/config.hpp"
#include "server/cluster/coordinator.hpp"

namespace larder::cluster {

// The coordinator of a cluster without etcd: its members are those of the configuration, and it has
// no log of purges. One thread calls start() and set_members().
class FixedList final : public Coordinator {
 public:
  // Throws UserError if they make no ring.
  static std::vector<ring::Member> members_in(const config::Cluster& settings);

  FixedList(const config::Cluster& settings, const Clock& clock);

  void set_members(const config::Cluster& settings);

  void start(Host& host) override;
  void leave() override {}
  void stop() override {}
  bool may_serve() const override { return true; }
  Position position() const override { return 0; }
  bool has_reached(Position /*position*/) const override { return true; }
  void reach(Position /*position*/, std::function<void(bool)> done) override { done(true); }
  std::string standing() const override { return {}; }
  void log_purge(cache::Purge purge, std::function<void(LoggedPurge)> done) override;
  Coordination status() const override;

 private:
  void note_changes(const ring::Ring& before, const ring::Ring& after);

  const Clock& clock_;
  const std::string self_;
  Host* host_ = nullptr;
  mutable std::mutex mutex_;
  RingPtr ring_;
  std::vector<RingMove> moves_;
};

}  // namespace larder::cluster
