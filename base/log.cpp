#include "base/log.hpp"

#include <absl/strings/escaping.h>
#include <poll.h>
#include <pthread.h>
#include <spdlog/async.h>
#include <spdlog/details/null_mutex.h>
#include <spdlog/sinks/base_sink.h>
#include <spdlog/sinks/stdout_sinks.h>
#include <unistd.h>

#include <array>
#include <thread>

namespace larder::log {
namespace {

constexpr std::size_t kQueuedLines = 2048;
constexpr std::size_t kLongestLine = 8192;
constexpr auto kWaitAtExit = std::chrono::seconds(2);
constexpr auto kBetweenRepeats = std::chrono::seconds(10);

void set_pattern(spdlog::logger& logger) {
  logger.set_pattern("%Y-%m-%dT%H:%M:%S.%eZ %l: %v", spdlog::pattern_time_type::utc);
}

spdlog::logger& direct_logger() {
  static spdlog::logger instance = [] {
    spdlog::logger made("larder", std::make_shared<spdlog::sinks::stderr_sink_mt>());
    set_pattern(made);
    return made;
  }();
  return instance;
}

// It avoids stdio, whose lock a stuck write would hold against the rest of the process.
void write_to_stderr(std::string_view bytes) {
  while (!bytes.empty()) {
    const ssize_t written = ::write(STDERR_FILENO, bytes.data(), bytes.size());
    if (written >= 0) {
      bytes.remove_prefix(static_cast<std::size_t>(written));
    } else if (errno == EAGAIN) {
      pollfd writable{.fd = STDERR_FILENO, .events = POLLOUT};
      ::poll(&writable, 1, -1);
    } else if (errno != EINTR) {
      return;
    }
  }
}

// Only the queue's thread writes to it.
class QueueSink final : public spdlog::sinks::base_sink<spdlog::details::null_mutex> {
 public:
  std::uint64_t written() const { return written_; }

 private:
  void sink_it_(const spdlog::details::log_msg& message) override {
    if (const std::uint64_t dropped = dropped_lines(); dropped > reported_) {
      const std::string text =
          fmt::format("{} lines were dropped: standard error took no more", dropped - reported_);
      write_line({message.time, {}, message.logger_name, spdlog::level::warn, text});
      reported_ = dropped;
    }
    write_line(message);
    ++written_;
  }

  void flush_() override {}

  void write_line(const spdlog::details::log_msg& message) {
    spdlog::memory_buf_t line;
    formatter_->format(message, line);
    write_to_stderr({line.data(), line.size()});
  }

  std::uint64_t reported_ = 0;
  std::atomic<std::uint64_t> written_{0};
};

struct QueuedLogger {
  QueuedLogger() { set_pattern(*logger); }

  std::shared_ptr<spdlog::details::thread_pool> thread =
      std::make_shared<spdlog::details::thread_pool>(
          kQueuedLines, 1, [] { pthread_setname_np(pthread_self(), "larder-stderr"); });
  std::shared_ptr<QueueSink> sink = std::make_shared<QueueSink>();
  std::shared_ptr<spdlog::logger> logger = std::make_shared<spdlog::async_logger>(
      "larder", sink, thread, spdlog::async_overflow_policy::overrun_oldest);
  std::atomic<std::uint64_t> submitted{0};
};

// Never destroyed, because that would join a thread which may be stuck in a write.
std::atomic<QueuedLogger*> queued{nullptr};
std::atomic<bool> is_queueing{false};

spdlog::level::level_enum to_spdlog(Level level) {
  constexpr std::array kLevels{spdlog::level::info, spdlog::level::warn, spdlog::level::err};
  return kLevels.at(static_cast<std::size_t>(level));
}

}  // namespace

void write(Level level, std::string_view message) {
  std::string line;
  for (const char c : message.substr(0, kLongestLine)) {
    const bool control = static_cast<unsigned char>(c) < 0x20 || c == 0x7f;
    line += control ? absl::CHexEscape({&c, 1}) : std::string(1, c);
  }
  if (message.size() > kLongestLine) line += "...";
  if (!is_queueing) return direct_logger().log(to_spdlog(level), line);
  ++queued.load()->submitted;
  queued.load()->logger->log(to_spdlog(level), line);
}

Queue::Queue() {
  if (queued == nullptr) queued = new QueuedLogger;
  is_queueing = true;
}

Queue::~Queue() {
  const QueuedLogger& logger = *queued;
  const auto give_up = std::chrono::steady_clock::now() + kWaitAtExit;
  while (logger.sink->written() + dropped_lines() < logger.submitted) {
    // Later lines stay with the queue, or they would hang the exit.
    if (std::chrono::steady_clock::now() >= give_up) return;
    std::this_thread::sleep_for(std::chrono::milliseconds(1));
  }
  is_queueing = false;
}

std::uint64_t dropped_lines() {
  return queued != nullptr ? queued.load()->thread->overrun_counter() : 0;
}

void RateLimit::warning(Duration now, std::string_view message) {
  Duration quiet_until = quiet_until_;
  if (now < quiet_until ||
      !quiet_until_.compare_exchange_strong(quiet_until, now + kBetweenRepeats)) {
    ++suppressed_;
    return;
  }
  const std::uint64_t suppressed = suppressed_.exchange(0);
  if (suppressed == 0) return write(Level::warning, message);
  log::warning("{} ({} more since the last such line)", message, suppressed);
}

}  // namespace larder::log
