#pragma once

#include <sys/types.h>
#include <sys/uio.h>

#include <span>

#include "server/net/descriptor.hpp"
#include "server/net/loop.hpp"

namespace larder::net {

enum class IoStatus { ok, closed, timed_out, cancelled, failed };

// A non-blocking socket that a Loop watches, and the waiting for it. One coroutine may wait in each
// direction.
class Socket {
 public:
  // One operation at a time: begin(), then as many waits as it needs.
  class Direction {
   public:
    Direction(Socket& socket, Readiness::Side& side);

    void begin() {
      interruption_ = socket_.loop_.stopping() ? IoStatus::cancelled : IoStatus::ok;
      made_progress();
    }
    // Until then all waits share one timeout, or waking us for nothing would hold a connection
    // open.
    void made_progress() { has_waited_ = false; }
    IoStatus interruption() const { return interruption_; }
    // Ends the operation under way, if any.
    void interrupt(IoStatus why);

    bool ready() const { return side_.ready; }
    void found_dry() { side_.ready = false; }
    void doubt_dryness() { side_.ready = true; }

    // `ok` means that the caller should try again. TLS may have to write in order to read, or the
    // reverse: with `crossed`, this waits for the other direction.
    Task<IoStatus> wait(Duration timeout, bool crossed = false);

   private:
    Socket& socket_;
    Readiness::Side& side_;
    Deadline deadline_;
    IoStatus interruption_ = IoStatus::ok;
    bool has_waited_ = false;
  };

  explicit Socket(Loop& loop) : loop_(loop) {}
  ~Socket() { close(); }
  Socket(const Socket&) = delete;
  Socket& operator=(const Socket&) = delete;

  // Takes over `descriptor`. False if it is negative.
  bool adopt(int descriptor);
  // For when it is connected, connecting or listening. False, with errno set, on failure.
  bool watch() { return loop_.watch(descriptor(), readiness_); }
  void close();
  int descriptor() const { return descriptor_.get(); }
  void turn_on(int level, int option) const;

  // See Readiness. It is called at once if that has happened already.
  void on_hang_up(std::function<void()> callback);

  Direction& in() { return in_; }
  Direction& out() { return out_; }
  // A connection that never has to wait must still let the others run.
  bool owes_a_turn() { return ++calls_since_wait_ % kCallsPerTurn == 0; }

  // As recv(2), but without the call when it is known that nothing has come.
  ssize_t receive(std::span<char> into);
  // As sendmsg(2).
  ssize_t send(std::span<iovec> pieces);
  // While set, the kernel holds a short segment back for the bytes that are about to follow.
  void expect_more(bool more) { more_ = more; }

 private:
  static constexpr unsigned kCallsPerTurn = 16;

  Loop& loop_;
  Descriptor descriptor_;
  Readiness readiness_;
  Direction in_{*this, readiness_.in};
  Direction out_{*this, readiness_.out};
  unsigned calls_since_wait_ = 0;
  bool more_ = false;
};

}  // namespace larder::net
