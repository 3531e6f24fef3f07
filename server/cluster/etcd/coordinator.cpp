#include "server/cluster/etcd/coordinator.hpp"

#include <absl/cleanup/cleanup.h>
#include <unistd.h>

#include <future>

#include "base/error.hpp"
#include "server/cluster/etcd/session.hpp"

namespace larder::cluster::etcd {
namespace {

void require_writable(const std::filesystem::path& directory) {
  std::error_code error;
  create_directories(directory, error);
  if (!error && ::access(directory.c_str(), W_OK) != 0) error.assign(errno, std::system_category());
  if (error) {
    throw UserError("cannot use {} for cluster.state: {}", directory.string(), error.message());
  }
}

// A caller waits for `done` without a timeout. If the session drops it, as an exception would make
// it do, it is called with `fallback`.
template <typename Result>
std::function<void(Result)> always_called(std::function<void(Result)> done, Result fallback) {
  struct Guard {
    Guard(std::function<void(Result)> to_call, Result with)
        : done(std::move(to_call)), fallback(std::move(with)) {}
    Guard(const Guard&) = delete;
    Guard& operator=(const Guard&) = delete;
    ~Guard() {
      if (done) done(std::move(fallback));
    }

    std::function<void(Result)> done;
    Result fallback;
  };
  return [guard = std::make_shared<Guard>(std::move(done), std::move(fallback))](Result result) {
    std::exchange(guard->done, {})(std::move(result));
  };
}

// Gives the session a thread, and takes other threads' calls there.
class EtcdCoordinator final : public Coordinator {
 public:
  explicit EtcdCoordinator(config::Config config)
      : config_(std::move(config)), client_(loop_, *config_.cluster->etcd) {
    if (!config_.cluster->state.empty()) require_writable(config_.cluster->state);
  }
  ~EtcdCoordinator() override { EtcdCoordinator::stop(); }

  void start(Host& host) override {
    session_ = &owned_session_.emplace(loop_, client_, host, config_);
    loop_.post([this] {
      loop_.spawn(run());
      loop_.spawn(session().watch_quorum());
    });
    loop_.start("larder-etcd");
    const std::lock_guard lock(mutex_);
    running_ = true;
  }

  void leave() override {
    post([this] { session().leave(); });
  }

  void stop() override {
    {
      const std::lock_guard lock(mutex_);
      if (!std::exchange(running_, false)) return;
    }
    loop_.post([this] { session().close(); });
    ended_.get_future().wait_for(config_.cluster->etcd->timeout);
    loop_.stop();
    session().save();
  }

  bool may_serve() const override { return started() && session().may_serve(); }
  Position position() const override { return started() ? session().position() : 0; }
  bool has_reached(Position position) const override {
    return started() && session().has_reached(position);
  }
  std::string standing() const override { return started() ? session().standing() : ""; }
  Coordination status() const override {
    return started() ? session().status()
                     : Coordination{.etcd_reachable = false, .may_serve = false};
  }

  void reach(Position position, std::function<void(bool)> done) override {
    if (has_reached(position)) return done(true);
    done = always_called(std::move(done), false);
    if (!post([this, position, done] { loop_.spawn(session().reach(position, done)); }))
      done(false);
  }

  void log_purge(cache::Purge purge, std::function<void(LoggedPurge)> done) override {
    done = always_called(std::move(done), LoggedPurge());
    if (post([this, purge, done] { loop_.spawn(session().log_purge(purge, done)); })) return;
    done({.members = status().members});
  }

 private:
  bool started() const { return session_ != nullptr; }
  Session& session() const { return *session_; }

  net::Task<> run() {
    const absl::Cleanup end = [this] { ended_.set_value(); };
    co_await session().sync_with_etcd();
  }

  bool post(std::function<void()> work) {
    const std::lock_guard lock(mutex_);
    if (running_) loop_.post(std::move(work));
    return running_;
  }

  const config::Config config_;
  net::Loop loop_{system_clock()};
  Client client_;
  std::optional<Session> owned_session_;
  std::atomic<Session*> session_ = nullptr;
  std::promise<void> ended_;
  std::mutex mutex_;
  bool running_ = false;
};

}  // namespace

std::unique_ptr<Coordinator> make_coordinator(const config::Config& config) {
  return std::make_unique<EtcdCoordinator>(config);
}

}  // namespace larder::cluster::etcd
