#pragma once

#include <atomic>
#include <deque>
#include <list>
#include <memory>
#include <mutex>

#include "server/cache/body.hpp"
#include "server/store/store.hpp"

namespace larder::cache {

// A fill's body on its way from the origin to any number of readers, on any loops.
//
// Only a window of chunks is held here. While the body is being stored, a chunk leaves the window
// once it is on disk, and slow readers get it from there, so they hold nobody back. Otherwise it
// leaves once every reader has passed it or one is starving; those left behind ask the origin.
class Spool : public std::enable_shared_from_this<Spool> {
 public:
  class Reader;

  Spool(net::Loop& loop, store::Store& store) : store_(store), room_(net::Signal::make(loop)) {}

  // Null once the start of the body is gone.
  std::unique_ptr<Reader> attach(net::Loop& loop);
  // Of the bytes so far.
  std::uint64_t size();

  // The rest is for the fill, on its loop.
  // `left` means that every reader waits on behalf of a client that seems to have gone.
  enum class Readers { none, left, present };
  Readers readers();
  // How often readers have been given bytes.
  std::uint64_t reads();
  // Lets no further reader attach. False, with no effect, if one is present.
  bool close_unless_read();
  bool is_storing();

  // `object` is the writer's, or null.
  void begin(store::ObjectPtr object);
  // Waits for room, and adds a chunk to the window. Null if nobody has any use for more, or while
  // storing, if the disk is stuck.
  net::Task<store::MutableChunkPtr> extend(std::size_t capacity);
  // The body now has this many bytes.
  void publish(std::uint64_t size);
  // For Writer::append of the newest chunk.
  store::Writer::OnWritten on_written();
  void stop_storing();
  void finish(bool whole);

 private:
  enum class State { flowing, complete, failed };

  struct Slot {
    store::ChunkPtr chunk;
    bool written = false;
  };

  Readers survey_readers() const;
  void trim();
  bool drop_for_the_fastest();
  std::size_t window_limit() const;
  void wake_readers();
  void wake_fill();

  store::Store& store_;
  std::shared_ptr<net::Signal> room_;
  std::mutex mutex_;
  std::deque<Slot> window_;
  std::uint64_t window_start_ = 0;   // In chunks, as is the next.
  std::uint64_t stored_chunks_ = 0;  // From the start, readable through `object_`.
  std::uint64_t size_ = 0;
  std::uint64_t reads_ = 0;
  store::ObjectPtr object_;
  std::list<Reader*> readers_;
  State state_ = State::flowing;
  bool storing_ = false;
  bool closed_ = false;
  bool fill_waits_ = false;
};

class Spool::Reader final : public Body {
 public:
  Reader(std::shared_ptr<Spool> spool, net::Loop& loop)
      : spool_(std::move(spool)), loop_(loop), more_(net::Signal::make(loop)) {}
  ~Reader() override;
  Reader(const Reader&) = delete;
  Reader& operator=(const Reader&) = delete;

  void set_client_left(std::shared_ptr<const std::atomic<bool>> flag);

  Piece at_hand(std::uint64_t offset) override;
  net::Task<Piece> read(std::uint64_t offset, std::uint64_t end) override;
  bool is_live() const override { return true; }
  net::Task<std::optional<std::uint64_t>> await_size() override;

 private:
  friend class Spool;

  Piece from_window(std::uint64_t offset);
  bool client_left() const { return client_left_ && *client_left_; }

  std::shared_ptr<Spool> spool_;
  net::Loop& loop_;
  std::shared_ptr<net::Signal> more_;
  std::list<Reader*>::iterator place_;
  std::shared_ptr<const std::atomic<bool>> client_left_;
  std::uint64_t position_ = 0;
  bool waits_ = false;
};

}  // namespace larder::cache
