#include "server/telemetry/log_file.hpp"

#include <fcntl.h>
#include <poll.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <climits>
#include <cstring>

#include "base/error.hpp"
#include "base/log.hpp"

namespace larder::telemetry {
namespace {

// As much as a pipe that has room takes without blocking, in whole lines where they are short
// enough, so that another writer's lines fall between ours.
std::size_t pipe_portion(std::string_view bytes) {
  const std::string_view most = bytes.substr(0, PIPE_BUF);
  return std::min(most.rfind('\n'), most.size() - 1) + 1;
}

}  // namespace

LogFile::LogFile(config::AccessLog settings) : settings_(std::move(settings)) {
  // O_NONBLOCK makes a named pipe without a reader an error, not a wait.
  constexpr int kFlags = O_WRONLY | O_APPEND | O_CREAT | O_CLOEXEC | O_NOCTTY | O_NONBLOCK;
  descriptor_ = settings_.path == "-" ? ::fcntl(STDOUT_FILENO, F_DUPFD_CLOEXEC, 0)
                                      : ::open(settings_.path.c_str(), kFlags, 0640);
  if (descriptor_ < 0) {
    throw UserError("cannot open the access log {}: {}", settings_.path.string(),
                    errno == ENXIO ? "nothing is reading from it" : std::strerror(errno));
  }
  struct stat status{};
  is_regular_ = ::fstat(descriptor_, &status) == 0 && S_ISREG(status.st_mode);
}

LogFile::~LogFile() {
  ::close(descriptor_);
}

std::uint64_t LogFile::write(std::string_view lines, const std::atomic<bool>& impatient) {
  std::string_view line_end = ends_mid_line_ ? "\n" : "";
  std::string_view unwritten = lines;
  int error = write_all(line_end, impatient);
  ends_mid_line_ = !line_end.empty();
  if (error == 0) error = write_all(unwritten, impatient);

  if (error != 0 && !failing_) {
    log::warning("dropping lines of the access log {}: {}", settings_.path.string(),
                 error == EAGAIN ? "its reader has stalled" : std::strerror(error));
  } else if (error == 0 && failing_) {
    log::info("the access log {} is being written again", settings_.path.string());
  }
  failing_ = error != 0;

  const std::string_view written = lines.substr(0, lines.size() - unwritten.size());
  if (const std::size_t torn = written.size() - (written.rfind('\n') + 1)) take_back(torn);
  return std::ranges::count(unwritten, '\n');
}

int LogFile::write_all(std::string_view& bytes, const std::atomic<bool>& impatient) {
  while (!bytes.empty()) {
    if (!is_regular_ && !wait_for_room(impatient)) return EAGAIN;
    const ssize_t written =
        ::write(descriptor_, bytes.data(), is_regular_ ? bytes.size() : pipe_portion(bytes));
    if (written > 0) {
      bytes.remove_prefix(written);
    } else if (written == 0 || (errno != EINTR && errno != EAGAIN)) {
      return written == 0 ? EIO : errno;
    }
  }
  return 0;
}

bool LogFile::wait_for_room(const std::atomic<bool>& impatient) const {
  constexpr int kPatienceMs = 500;
  pollfd wanted{.fd = descriptor_, .events = POLLOUT};
  // Once it has given up, it does not wait again for each later batch.
  while (::poll(&wanted, 1, failing_ && impatient ? 0 : kPatienceMs) <= 0) {
    if (impatient) return false;
  }
  return true;
}

// Half a line would spoil the next one too.
void LogFile::take_back(std::size_t size) {
  const bool is_own_file = is_regular_ && settings_.path != "-";
  const off_t start = ::lseek(descriptor_, 0, SEEK_CUR) - static_cast<off_t>(size);
  ends_mid_line_ = !is_own_file || ::ftruncate(descriptor_, start) != 0;
}

}  // namespace larder::telemetry
