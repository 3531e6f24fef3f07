#include "tests/support/process.hpp"

#include <fcntl.h>
#include <fmt/core.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include <csignal>
#include <sstream>
#include <stdexcept>
#include <thread>

#include "tests/support/paths.hpp"

namespace larder::test {
namespace {

constexpr std::chrono::milliseconds kPollInterval{5};
constexpr int kCannotRun = 127;

void redirect(int stream, const std::string& path, int flags) {
  if (::dup2(::open(path.c_str(), flags | O_CLOEXEC), stream) < 0) ::_exit(kCannotRun);
}

std::optional<std::string> find_line(const std::string& output, std::string_view text) {
  std::istringstream lines(output);
  for (std::string line; std::getline(lines, line) && !lines.eof();) {
    if (line.find(text) != std::string::npos) return line;
  }
  return std::nullopt;
}

}  // namespace

Process::Process(std::vector<std::string> command, std::string_view input)
    : program_(command.at(0)) {
  const std::string in = streams_.write("in", input);
  const std::string out = streams_.write("out", "");
  const std::string err = streams_.write("err", "");
  std::vector<char*> argv;
  argv.reserve(command.size() + 1);
  for (std::string& word : command) argv.push_back(word.data());
  argv.push_back(nullptr);

  pid_ = ::fork();
  if (pid_ < 0) fail("could not be started");
  if (pid_ == 0) {
    ::setpgid(0, 0);
    ::prctl(PR_SET_PDEATHSIG, SIGKILL);  // A test that crashes leaves no server behind.
    redirect(STDIN_FILENO, in, O_RDONLY);
    redirect(STDOUT_FILENO, out, O_WRONLY | O_APPEND);
    redirect(STDERR_FILENO, err, O_WRONLY | O_APPEND);
    ::close_range(STDERR_FILENO + 1, ~0U, 0);  // It must not hold the test's sockets open.
    ::execvp(argv[0], argv.data());
    ::_exit(kCannotRun);
  }
  ::setpgid(pid_, pid_);  // On both sides, so that the group exists whichever runs first.
}

Process::~Process() {
  // running() leaves the child unreaped, so its id cannot have passed to another process.
  ::kill(-pid_, SIGKILL);
  ::waitpid(pid_, nullptr, 0);
}

bool Process::running() {
  siginfo_t info{};
  if (!exit_code_ && ::waitid(P_PID, pid_, &info, WEXITED | WNOHANG | WNOWAIT) == 0 &&
      info.si_pid == pid_) {
    exit_code_ = info.si_status + (info.si_code == CLD_EXITED ? 0 : 128);
  }
  return !exit_code_;
}

std::string Process::wait_for_line(std::string_view text, std::chrono::seconds patience) {
  const auto deadline = std::chrono::steady_clock::now() + patience;
  while (true) {
    const bool gave_up = !running() || std::chrono::steady_clock::now() > deadline;
    if (auto line = find_line(out(), text)) return *line;
    if (auto line = find_line(err(), text)) return *line;
    if (gave_up) fail(fmt::format("never printed '{}'", text));
    std::this_thread::sleep_for(kPollInterval);
  }
}

int Process::wait(std::chrono::seconds patience) {
  const auto deadline = std::chrono::steady_clock::now() + patience;
  while (running()) {
    if (std::chrono::steady_clock::now() > deadline) fail("did not end in time");
    std::this_thread::sleep_for(kPollInterval);
  }
  return *exit_code_;
}

void Process::signal(int number) {
  if (running()) ::kill(pid_, number);
}

std::string Process::out() const {
  return read_file(streams_.path() / "out");
}

std::string Process::err() const {
  return read_file(streams_.path() / "err");
}

void Process::fail(std::string_view what) const {
  const std::string state = exit_code_ ? fmt::format(" (exit code {})", *exit_code_) : "";
  throw std::runtime_error(fmt::format("{} {}{}\n{}{}", program_, what, state, out(), err()));
}

Finished run(std::vector<std::string> command, std::string_view input) {
  Process process(std::move(command), input);
  const int exit_code = process.wait();
  return {exit_code, process.out(), process.err()};
}

Finished run_larder(std::vector<std::string> arguments, std::string_view input) {
  arguments.insert(arguments.begin(), larder_binary());
  return run(std::move(arguments), input);
}

bool is_installed(const std::string& program) {
  return run({"sh", "-c", "command -v \"$0\"", program}).exit_code == 0;
}

}  // namespace larder::test
