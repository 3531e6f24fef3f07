#include "server/telemetry/access_log.hpp"

#include <pthread.h>

#include <csignal>
#include <utility>

#include "base/error.hpp"
#include "base/log.hpp"
#include "server/telemetry/log_format.hpp"

namespace larder::telemetry {
namespace {

constexpr auto kFlushInterval = std::chrono::milliseconds(100);
constexpr std::size_t kBatchSize = 64 * kKiB;

}  // namespace

AccessLog::AccessLog() : writer_([this] { run(); }) {}

AccessLog::~AccessLog() {
  {
    const std::lock_guard lock(mutex_);
    stopping_ = true;
    impatient_ = true;
  }
  wake();
  writer_.join();
}

void AccessLog::open(const config::AccessLog& settings) {
  auto file = settings.path.empty() ? nullptr : std::make_unique<LogFile>(settings);
  const std::lock_guard lock(mutex_);
  settings_ = settings;
  if (!switch_) switch_ = {.for_old_file = backlog()};
  // Switching off must not cost a file that the writer has yet to take its lines.
  if (file) switch_->file = std::move(file);
  impatient_ = true;
  on_ = !settings.path.empty();
  wake();
}

void AccessLog::reopen() {
  std::unique_lock lock(mutex_);
  const config::AccessLog settings = settings_;
  lock.unlock();
  try {
    open(settings);
  } catch (const UserError& error) {
    log::error("{}; still writing to the old one", error.what());
  }
}

LogQueue& AccessLog::add_thread() {
  const std::lock_guard lock(mutex_);
  return queues_.emplace_back();
}

std::uint64_t AccessLog::dropped() const {
  const std::lock_guard lock(mutex_);
  std::uint64_t total = unwritten_;
  for (const LogQueue& queue : queues_) total += queue.dropped();
  return total;
}

// Without the mutex, so that a network thread never waits. A lost wake-up costs one interval.
void AccessLog::wake() {
  hurry_ = true;
  woken_.notify_one();
}

void AccessLog::run() {
  ::pthread_setname_np(::pthread_self(), "larder-log");
  // A closed pipe or a file size limit must be an error, not the end of the process.
  sigset_t signals;
  ::sigfillset(&signals);
  ::pthread_sigmask(SIG_BLOCK, &signals, nullptr);

  std::unique_ptr<LogFile> file;
  for (bool last = false; !last;) {
    std::unique_lock lock(mutex_);
    woken_.wait_for(lock, kFlushInterval, [this] { return hurry_.exchange(false); });
    std::optional<Switch> change = std::exchange(switch_, std::nullopt);
    const std::vector<Backlog> queued = backlog();
    const bool stays_on = on_;
    last = stopping_;
    lock.unlock();

    if (change) {
      write(change->for_old_file, file.get());
      if (change->file) file = std::move(change->file);
      lock.lock();
      impatient_ = stopping_ || switch_.has_value();
      lock.unlock();
    }
    write(queued, file.get());
    if (!stays_on) file.reset();
  }
}

std::vector<AccessLog::Backlog> AccessLog::backlog() {
  std::vector<Backlog> ends;
  ends.reserve(queues_.size());
  for (LogQueue& queue : queues_) ends.push_back({&queue, queue.end()});
  return ends;
}

void AccessLog::write(const std::vector<Backlog>& backlog, LogFile* file) {
  const auto flush = [&] {
    if (!lines_.empty()) unwritten_ += file->write(lines_, impatient_);
    lines_.clear();
  };
  for (const auto& [queue, end] : backlog) {
    while (const auto entry = queue->pop(end, texts_)) {
      if (file != nullptr) append_log_line(lines_, *entry, file->format());
      if (lines_.size() >= kBatchSize) flush();
    }
  }
  flush();
}

}  // namespace larder::telemetry
