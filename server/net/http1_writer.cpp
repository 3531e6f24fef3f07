#include "server/net/http1_writer.hpp"

#include <fmt/core.h>

#include "server/http/status.hpp"

namespace larder::net {
namespace {

constexpr Duration kClosingPatience = std::chrono::seconds(2);

}  // namespace

Task<> refuse_and_close(Stream& stream, int status, std::string_view explanation) {
  const std::string response = fmt::format(
      "HTTP/1.1 {} {}\r\nContent-Type: text/plain\r\nContent-Length: {}\r\n"
      "Cache-Control: no-store\r\nConnection: close\r\n\r\n{}\n",
      status, http::reason_phrase(status), explanation.size() + 1, explanation);
  const IoStatus written = co_await stream.write(response, kClosingPatience);
  if (written == IoStatus::ok) co_await linger(stream);
}

Task<> linger(Stream& stream) {
  stream.finish_writing();
  const Clock& clock = stream.loop().clock();
  const Duration give_up = clock.monotonic() + kClosingPatience;
  thread_local std::array<char, 16384> dropped;
  for (Duration left = kClosingPatience; left > Duration(0); left = give_up - clock.monotonic()) {
    const ReadResult read = co_await stream.read_some(dropped, left);
    if (read.status != IoStatus::ok) break;
  }
}

}  // namespace larder::net
