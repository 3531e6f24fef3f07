#pragma once

#include <fmt/core.h>

#include <atomic>
#include <cstdint>
#include <string_view>
#include <utility>

#include "base/clock.hpp"

// The process's own log, on standard error. spdlog stays behind this header: it is slow to compile.
namespace larder::log {

enum class Level { info, warning, error };

// Control characters are escaped, so a message is always one line.
void write(Level level, std::string_view message);

template <typename... Args>
void info(fmt::format_string<Args...> format, Args&&... args) {
  write(Level::info, fmt::format(format, std::forward<Args>(args)...));
}

template <typename... Args>
void warning(fmt::format_string<Args...> format, Args&&... args) {
  write(Level::warning, fmt::format(format, std::forward<Args>(args)...));
}

template <typename... Args>
void error(fmt::format_string<Args...> format, Args&&... args) {
  write(Level::error, fmt::format(format, std::forward<Args>(args)...));
}

// While one exists, lines go through a bounded queue to a thread of their own, so that no caller
// waits for standard error. When the queue is full, the oldest line is dropped. Make at most one,
// before the threads that log are started.
class Queue {
 public:
  Queue();
  // Waits a moment for the lines that are left.
  ~Queue();
  Queue(const Queue&) = delete;
  Queue& operator=(const Queue&) = delete;
};

std::uint64_t dropped_lines();

// For a warning that every request might cause: logs it at most once in ten seconds. Any thread
// may call it.
class RateLimit {
 public:
  // `now` is monotonic.
  void warning(Duration now, std::string_view message);

 private:
  std::atomic<Duration> quiet_until_{Duration::min()};
  std::atomic<std::uint64_t> suppressed_{0};
};

}  // namespace larder::log
