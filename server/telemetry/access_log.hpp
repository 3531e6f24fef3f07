#pragma once

#include <atomic>
#include <condition_variable>
#include <deque>
#include <memory>
#include <mutex>
#include <optional>
#include <thread>
#include <vector>

#include "config/config.hpp"
#include "server/telemetry/log_file.hpp"
#include "server/telemetry/log_queue.hpp"

namespace larder::telemetry {

// Network threads copy entries into queues of their own, and one writer thread formats and writes
// them. When it cannot keep up, lines are dropped and counted. Any thread may call it.
class AccessLog {
 public:
  AccessLog();
  // Writes what is queued.
  ~AccessLog();

  // Earlier entries go to the old file, and later ones to the new. An empty path is off. Throws
  // UserError, and then changes nothing.
  void open(const config::AccessLog& settings);
  // The same path again. A failure is logged, and the old file stays.
  void reopen();

  // For one thread to pass to record(), for as long as this object lives.
  LogQueue& add_thread();

  void record(LogQueue& queue, const RequestReport& report) {
    if (on_.load(std::memory_order_acquire) && queue.push(LogEntry::of(report))) wake();
  }

  std::uint64_t dropped() const;

 private:
  struct Backlog {
    LogQueue* queue;
    std::uint64_t end;
  };
  struct Switch {
    std::vector<Backlog> for_old_file;
    std::unique_ptr<LogFile> file;
  };

  void wake();
  void run();
  std::vector<Backlog> backlog();
  void write(const std::vector<Backlog>& backlog, LogFile* file);

  std::atomic<bool> on_{false};
  std::atomic<bool> hurry_{false};
  std::atomic<bool> impatient_{false};  // A switch or the end is waiting for the writer.
  std::atomic<std::uint64_t> unwritten_{0};

  mutable std::mutex mutex_;  // Never held while writing.
  std::condition_variable woken_;
  config::AccessLog settings_;
  std::deque<LogQueue> queues_;
  std::optional<Switch> switch_;
  bool stopping_ = false;

  std::string lines_;  // The writer's own, as is the next.
  std::string texts_;
  std::thread writer_;
};

}  // namespace larder::telemetry
