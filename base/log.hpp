#pragma once

#include <fmt/core.h>

#include <string_view>
#include <utility>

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

}  // namespace larder::log
