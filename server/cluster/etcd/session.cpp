#include "server/cluster/etcd/session.hpp"

#include <algorithm>

#include "base/error.hpp"

namespace larder::cluster::etcd {
namespace {

using std::chrono::milliseconds;

constexpr Duration kLongestTick = milliseconds(1000);
constexpr Duration kPurgeTimeout = milliseconds(1900);
constexpr Duration kReachTimeout = milliseconds(900);
constexpr std::size_t kMostWaiters = 16384;

ring::Member member_of(const config::Config& config) {
  const config::Cluster& cluster = *config.cluster;
  const std::uint64_t weight = cluster.weight != 0 ? cluster.weight : config.store.size / kMiB;
  return {cluster.self.to_string(), cluster.dispatcher ? 0 : weight};
}

}  // namespace

Session::Session(net::Loop& loop, Client& client, Host& host, const config::Config& config)
    : loop_(loop),
      client_(client),
      host_(host),
      config_(config),
      self_(member_of(config)),
      lease_(config.cluster->etcd->lease),
      tick_(std::min({kLongestTick, lease_ / 5, config.cluster->window / 4})),
      files_(state_directory(config), config.cluster->etcd->prefix),
      membership_(client, self_, lease_),
      shared_(client, files_, host, self_),
      log_(client, files_, host, config.cluster->purge_log),
      progress_(log_.progress()),
      quorum_(self_.name),
      work_(net::Signal::make(loop)),
      summarised_(window_number(system_clock().now(), config.cluster->window)) {
  if (!config.cluster->dispatcher && state_directory(config).empty()) {
    log::warning(
        "without cluster.state, each start needs etcd, and makes all that is stored stale");
  }
  publish_status();
}

// All calls to etcd are made from here, one after another.
net::Task<> Session::sync_with_etcd() {
  for (bool last = false; !last && !loop_.stopping();) {
    last = closing_;
    overdue_at_ = now() + lease_ / 4;
    co_await step();
    overdue_at_ = Duration::max();
    wake_waiters();
    publish_status();
    if (closing_ && failing_) break;
    if (!closing_) co_await work_->wait(next_check_in_ - now());
  }
  for (progress_.durable_mark(); progress_.awaits_disk(); progress_.durable_mark()) {
    const bool running = co_await loop_.sleep(milliseconds(10));
    if (!running) break;
  }
}

net::Task<> Session::step() {
  const bool due = now() >= next_check_in_;
  if (due) {
    next_check_in_ = now() + tick_;
    log_.save();
  } else if (error_ != "") {
    co_return;
  }
  try {
    if (leaving_) {
      step_down();
      co_await membership_.resign();
    }
    if (due && !leaving_) {
      co_await check_in();
    } else if (due || !has_reached(position())) {
      co_await log_.catch_up();
    }
    note_contact("");
  } catch (const std::exception& failure) {
    // Whatever the cause, the node is not in step with etcd, and must try again.
    note_contact(failure.what());
    log_.give_up();
    co_return;
  }
  wake_waiters();
  co_await run_recurring_tasks(due && !leaving_);
}

net::Task<> Session::check_in() {
  const Duration began = now();
  snapshot_ = co_await membership_.renew();
  if (snapshot_.registered_anew || error_ != "") steady_since_ = now();
  co_await shared_.follow(snapshot_.ring_stamp);
  const bool was_away = !may_serve();
  std::vector<Standing> standings;
  if (was_away) standings = co_await ask_peers();
  const QuorumCheck::Result check = quorum_.evaluate(shared_.ring(), standings, was_away);
  progress_.hear_of(check.furthest);
  co_await log_.catch_up();
  if (check.missed_unlogged) {
    if (!doubting_since_) doubting_since_ = began;
    if (began < *doubting_since_ + lease_) co_return;  // The purge will most likely be logged soon.
    progress_.cover(0, "another node holds a purge that it cannot log");
  }
  doubting_since_.reset();
  quorum_.forget();
  in_touch_ = true;
  trust_from(began);
}

// Each of these can fail alone while etcd answers reads, as when it is full or denies it.
net::Task<> Session::run_recurring_tasks(bool checked_in) {
  task_unanswered_ = false;
  if (!snapshot_.leads) step_down();
  if (log_.has_work()) {
    const bool appended = co_await attempt(appending_, append_purges());
    if (!appended) log_.give_up();
  }
  if (!checked_in) co_return;
  if (snapshot_.leads) co_await lead();
  const std::int64_t window = window_number(system_clock().now(), config_.cluster->window);
  if (std::exchange(summarised_, window) != window) co_await attempt(summarising_, send_summary());
}

net::Task<bool> Session::attempt(RecurringTask& task, net::Task<> work) {
  if (task_unanswered_) co_return false;
  std::string cause;
  try {
    co_await work;
    task.failure.clear();
    co_return true;
  } catch (const EtcdError& failure) {
    task_unanswered_ = failure.code == 0;
    cause = failure.what();
  } catch (const std::exception& error) {
    cause = error.what();
  }
  if (!loop_.stopping()) task.failure.warn(fmt::format("{}: {}", task.on_failure, cause));
  co_return false;
}

net::Task<> Session::append_purges() {
  const Position before = progress_.mark()->position;
  co_await log_.append_some();
  if (progress_.mark()->position == before) co_await log_.catch_up();
  if (log_.has_work()) work_->notify();
}

net::Task<> Session::lead() {
  if (!leader_) {
    log::info("this node is now the cluster's balancer");
    leader_.emplace(client_, shared_, config_);
  }
  // After etcd has lost its keys, the others need time to register again.
  const bool may_remove = now() >= steady_since_ + lease_;
  co_await attempt(admitting_, leader_->admit_members(membership_.lease(), may_remove));
  if (task_unanswered_ || !leader_->begin_window()) co_return;
  // Compaction comes first, since a full etcd would refuse the balancer's writes.
  if (const auto oldest = leader_->revision_to_compact(snapshot_.revision)) {
    co_await attempt(compacting_, client_.compact(*oldest));
  }
  co_await attempt(balancing_, leader_->balance(membership_.lease()));
}

void Session::step_down() {
  leader_.reset();
  for (RecurringTask* task : {&admitting_, &compacting_, &balancing_}) task->failure.clear();
}

net::Task<> Session::send_summary() {
  std::string summary = host_.take_summary();
  if (summary.empty() || config_.cluster->dispatch != config::Dispatch::adaptive) co_return;
  Transaction writing;
  writing.put(kSummaries + self_.name, std::move(summary), membership_.lease());
  co_await client_.run(writing);
}

std::string Session::balancer_error() const {
  for (const RecurringTask* task : {&admitting_, &balancing_, &summarising_}) {
    if (!task->failure.text().empty()) return task->failure.text();
  }
  return {};
}

net::Task<> Session::watch_quorum() {
  while (!closing_ && !loop_.stopping()) {
    // A node that has never been in the cluster has nobody to ask.
    if (!reaches_etcd() && !leaving_ && progress_.mark() && shared_.ring().version() > 0) {
      try {
        co_await consult_peers();
        consulting_.clear();
      } catch (const std::exception& error) {
        consulting_.warn(fmt::format("cannot consult the other nodes: {}", error.what()));
      }
    }
    if (was_serving_ && !may_serve() && !leaving_) {
      log::warning("cut off from etcd, and so not serving from the store");
      was_serving_ = false;
    }
    co_await loop_.sleep(tick_ / 2);
  }
}

net::Task<> Session::consult_peers() {
  const Duration began = now();
  const std::vector<Standing> standings = co_await ask_peers();
  if (reaches_etcd() || loop_.stopping()) co_return;
  const bool was_away = !may_serve();
  const QuorumCheck::Result check = quorum_.evaluate(shared_.ring(), standings, was_away);
  const Position furthest = std::max(check.furthest, position());
  // Nodes that were all away may all have missed the same purge.
  const bool is_blind = was_away && !check.is_vouched_for && !(in_touch_ && check.all_only_lapsed);
  const bool in_doubt = is_blind || check.missed_unlogged || !has_reached(furthest);
  // Making the whole store stale is costly, so the node first waits for a slow or restarting etcd.
  const bool has_waited = check.etcd_is_lost && failing_ && began >= failing_since_ + lease_;
  const bool settled = in_doubt ? has_waited : check.etcd_is_down;
  quorum_.remember(shared_.ring(), standings, settled);
  if (!settled) co_return;
  if (in_doubt) {
    progress_.cover(furthest, "this node may have missed a purge, and etcd is down");
    log_.save();
  }
  if (was_away) in_touch_ = !is_blind;
  trust_from(began);
}

net::Task<std::vector<Standing>> Session::ask_peers() {
  // The answers may come after this has given up, or after the loop is gone.
  struct Mailbox {
    std::mutex mutex;
    std::shared_ptr<net::Signal> signal;
    std::vector<std::string> answers;
  };
  const auto mailbox = std::make_shared<Mailbox>();
  const auto signal = net::Signal::make(loop_);
  mailbox->signal = signal;
  host_.ask_standings(lease_ / 5, [mailbox](std::vector<std::string> answers) {
    const std::lock_guard lock(mailbox->mutex);
    mailbox->answers = std::move(answers);
    if (mailbox->signal) mailbox->signal->notify();
  });
  co_await signal->wait(lease_ / 2);

  const std::lock_guard lock(mailbox->mutex);
  mailbox->signal.reset();
  std::vector<Standing> standings;
  for (const std::string& answer : mailbox->answers) {
    if (auto standing = Standing::read(answer)) standings.push_back(std::move(*standing));
  }
  co_return standings;
}

void Session::trust_from(Duration began) {
  if (leaving_) return;
  trusted_until_ = std::max(trusted_until_.load(), began + lease_);
  if (may_serve() && !std::exchange(was_serving_, true)) {
    log::info("serving from the store, at purge {}", progress_.reached());
  }
}

void Session::note_contact(std::string error) {
  if (!failing_) failing_since_ = now();
  failing_ = !error.empty();
  if (error == error_ || loop_.stopping()) return;
  if (failing_) {
    log::warning("cannot use etcd: {}", error);
  } else if (error_) {
    log::info("etcd is back");
  }
  error_ = std::move(error);
}

net::Task<> Session::log_purge(cache::Purge purge, std::function<void(LoggedPurge)> done) {
  const auto pending = std::make_shared<PurgeLog::Pending>();
  const auto signal = net::Signal::make(loop_);
  pending->purge = std::move(purge);
  pending->logged = signal;
  if (log_.enqueue(pending) && !failing_) {
    work_->notify();
    co_await signal->wait(kPurgeTimeout);
  }
  // The ring's members are told too, since they may still serve after etcd has lost their leases.
  LoggedPurge result = pending->result;
  std::vector<std::string>& names = result.members;
  names.push_back(self_.name);
  for (const ring::Member& member : shared_.ring().members()) names.push_back(member.name);
  std::ranges::sort(names);
  names.erase(std::unique(names.begin(), names.end()), names.end());
  if (result.position != 0) {
    result.holds_after = lease_;
    done(std::move(result));
    co_return;
  }
  log_.defer(*pending, [done, result] { done(result); });
  publish_status();
}

net::Task<> Session::reach(Position position, std::function<void(bool)> done) {
  progress_.hear_of(position);
  if (!has_reached(position) && !failing_ && waiters_.size() < kMostWaiters) {
    const auto signal = net::Signal::make(loop_);
    const auto waiter = waiters_.emplace(waiters_.end(), position, signal);
    work_->notify();
    co_await signal->wait(kReachTimeout);
    waiters_.erase(waiter);
  }
  done(has_reached(position));
}

void Session::wake_waiters() {
  for (const auto& [wanted, signal] : waiters_) {
    if (failing_ || has_reached(wanted)) signal->notify();
  }
}

// No purge waits for a node that has left, so it cannot go on serving from its store.
void Session::leave() {
  leaving_ = true;
  trusted_until_ = Duration::min();
  work_->notify();
}

void Session::close() {
  closing_ = true;
  leave();
}

Standing::Contact Session::contact() const {
  if (failing_) return Standing::Contact::lost;
  return now() < overdue_at_.load() ? Standing::Contact::good : Standing::Contact::late;
}

Standing::Touch Session::touch() const {
  const bool serves = may_serve();  // Read first, as `in_touch_` changes before the renewal.
  if (!in_touch_) return Standing::Touch::none;
  return serves ? Standing::Touch::unbroken : Standing::Touch::lapsed;
}

std::string Session::standing() const {
  // Read before the position, which may only be later than what is vouched for.
  const Standing::Touch with_log = touch();
  const std::lock_guard lock(mutex_);
  return Standing{.name = self_.name,
                  .position = position(),
                  .contact = contact(),
                  .unlogged = log_.unlogged_token(),
                  .ring_version = status_.ring_version,
                  .touch = with_log}
      .serialise();
}

void Session::publish_status() {
  Coordination status{.balancer = snapshot_.balancer,
                      .ring_version = shared_.ring().version(),
                      .moves = shared_.moves(),
                      .etcd_reachable = error_ == "",
                      .etcd_error = error_.value_or(""),
                      .balancer_error = balancer_error(),
                      .compaction_error = compacting_.failure.text(),
                      .unlogged_purges = log_.unlogged()};
  for (const ring::Member& member : shared_.ring().members()) status.members.push_back(member.name);
  const std::lock_guard lock(mutex_);
  status_ = std::move(status);
}

Coordination Session::status() const {
  const std::lock_guard lock(mutex_);
  Coordination status = status_;
  status.may_serve = may_serve();
  status.expiries = progress_.expiries();
  status.purge_position = progress_.reached();
  return status;
}

}  // namespace larder::cluster::etcd
