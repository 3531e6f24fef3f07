#pragma once

#include <sys/types.h>

#include <chrono>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "tests/support/temp_dir.hpp"

namespace larder::test {

// A child process whose output is captured. On destruction it is killed, with its own children.
// Failures and timeouts throw std::runtime_error, quoting the output so far.
class Process {
 public:
  static constexpr std::chrono::seconds kPatience{120};

  // command[0] is looked up in PATH. `input` is its standard input. To set a variable, run `env`.
  explicit Process(std::vector<std::string> command, std::string_view input = {});
  ~Process();
  Process(const Process&) = delete;
  Process& operator=(const Process&) = delete;

  // The first whole line, on either stream, that holds `text`. Throws if the process ends first.
  std::string wait_for_line(std::string_view text, std::chrono::seconds patience = kPatience);
  // The exit code, or 128 plus the number of the signal that ended it.
  int wait(std::chrono::seconds patience = kPatience);
  void signal(int number);
  bool running();

  pid_t pid() const { return pid_; }
  std::string out() const;
  std::string err() const;

 private:
  [[noreturn]] void fail(std::string_view what) const;

  TempDir streams_;
  std::string program_;
  pid_t pid_ = -1;
  std::optional<int> exit_code_;
};

struct Finished {
  int exit_code = 0;
  std::string out;
  std::string err;
};

Finished run(std::vector<std::string> command, std::string_view input = {});
// A test program that calls this needs add_dependencies(NAME_tests larder).
Finished run_larder(std::vector<std::string> arguments, std::string_view input = {});

bool is_installed(const std::string& program);

}  // namespace larder::test
