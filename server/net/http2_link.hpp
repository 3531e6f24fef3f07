#pragma once

#include <nghttp2/nghttp2.h>

#include <memory>
#include <string>

#include "server/net/exchange.hpp"

namespace larder::net {

// A Signal that costs nothing until somebody waits. For use on one loop: check, then wait.
class Wakeup {
 public:
  void notify() {
    if (std::exchange(waiting_, false)) signal_->notify();
  }

  // False after `timeout`, or if the loop is stopping.
  Task<bool> wait(Loop& loop, Duration timeout = Signal::kForever) {
    if (!signal_) signal_ = Signal::make(loop);
    waiting_ = true;
    return signal_->wait(timeout);
  }

 private:
  std::shared_ptr<Signal> signal_;
  bool waiting_ = false;
};

// What the exchanges of one HTTP/2 connection share. Frames gather in one bounded buffer while the
// previous one is written, so that many small responses leave in one write.
class Http2Link {
 public:
  Http2Link(Stream& on, const Client& from, Handler& to) : stream(on), client(from), handler(to) {}

  nghttp2_session* session() const { return session_.get(); }
  void adopt(nghttp2_session* session) { session_.reset(session); }

  // Serialises what is queued, as far as there is room, and wakes the writer. Never call it from
  // one of nghttp2's callbacks.
  void flush();
  void wake_writer() { writer_.notify(); }
  // For the callback that sends DATA.
  std::string& output() { return output_; }
  std::size_t room() const;
  bool is_full() const { return room() == 0; }

  // Writes until the connection is over. True if it ended in order, with everything written.
  Task<bool> write_frames();
  // Ends write_frames() at once.
  void abandon();

  Stream& stream;
  const Client client;
  Handler& handler;
  std::uint64_t data_frames_sent = 0;

 private:
  static constexpr std::size_t kLargestOutput = 64 * kKiB;

  void serialise();
  void fit_output_to_socket(std::string& writing);

  std::unique_ptr<nghttp2_session, decltype(&nghttp2_session_del)> session_{nullptr,
                                                                            nghttp2_session_del};
  std::string output_;
  std::size_t full_size_ = kLargestOutput;
  Wakeup writer_;
  bool abandoned_ = false;
};

}  // namespace larder::net
