#pragma once

#include <atomic>
#include <cstdint>
#include <string_view>

#include "config/config.hpp"

namespace larder::telemetry {

// Where the access log goes: a file, a pipe or standard output. For one thread at a time.
class LogFile {
 public:
  // Throws UserError.
  explicit LogFile(config::AccessLog settings);
  ~LogFile();
  LogFile(const LogFile&) = delete;
  LogFile& operator=(const LogFile&) = delete;

  config::LogFormat format() const { return settings_.format; }

  // Appends whole lines, and returns how many were lost. It waits for a pipe's reader until
  // `impatient` is set. The start and the end of a run of failures are each logged once.
  std::uint64_t write(std::string_view lines, const std::atomic<bool>& impatient);

 private:
  // Removes from `bytes` what was written. Returns zero or an errno.
  int write_all(std::string_view& bytes, const std::atomic<bool>& impatient);
  bool wait_for_room(const std::atomic<bool>& impatient) const;
  void take_back(std::size_t size);

  config::AccessLog settings_;
  int descriptor_ = -1;
  bool is_regular_ = false;
  bool failing_ = false;
  bool ends_mid_line_ = false;
};

}  // namespace larder::telemetry
