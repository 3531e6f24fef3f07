#include "cli/progress.hpp"

#include <fmt/core.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include <algorithm>
#include <cstdio>
#include <string>

#include "base/units.hpp"

namespace larder::cli {
namespace {

constexpr Duration kRedrawInterval = std::chrono::milliseconds(200);
constexpr int kBarWidth = 20;
constexpr const char* kEraseLine = "\r\x1b[K";

std::size_t terminal_width() {
  winsize size{};
  return ::ioctl(STDERR_FILENO, TIOCGWINSZ, &size) == 0 && size.ws_col > 0 ? size.ws_col : 80;
}

std::string bar(double done, Duration elapsed) {
  std::string text = fmt::format("[{:<{}}] {:3.0f}%  ",
                                 std::string(static_cast<std::size_t>(done * kBarWidth), '#'),
                                 kBarWidth, 100 * done);
  if (done < 0.001) return text;
  const auto left = std::chrono::ceil<std::chrono::seconds>(elapsed * ((1 - done) / done));
  return fmt::format("{}{} left  ", text, format_duration(left));
}

}  // namespace

ProgressBar::ProgressBar()
    : on_terminal_(::isatty(STDERR_FILENO) == 1),
      started_(system_clock().monotonic()),
      last_drawn_(started_) {}

ProgressBar::~ProgressBar() {
  if (last_drawn_ != started_) std::fputs(kEraseLine, stderr);
}

void ProgressBar::update(std::optional<double> done, std::string_view detail) {
  if (!on_terminal_) return;
  const Duration now = system_clock().monotonic();
  if (now - last_drawn_ < kRedrawInterval) return;
  last_drawn_ = now;
  std::string line = done ? bar(std::clamp(*done, 0.0, 1.0), now - started_) : "";
  line += detail;
  fmt::print(stderr, "{}{}", kEraseLine, line.substr(0, terminal_width() - 1));
}

}  // namespace larder::cli
