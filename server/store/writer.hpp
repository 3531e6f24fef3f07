#pragma once

#include <cstdint>
#include <functional>
#include <optional>
#include <string_view>

#include "server/store/object.hpp"

namespace larder::store {

// Why an object was not stored.
enum class Refusal : std::uint8_t {
  too_large,     // The body is over the limit, or the head over kMaxHeadSize.
  policy,        // The policy refused it, or evicted it before it was whole.
  write_budget,  // The rest of the budget is kept for more popular objects.
  disk_failing,  // Also once the store is closed.
  purged,        // A purge matched it during the fetch.
  no_room,       // Its size was unknown and free space ran out, or readers pin too much.
};
inline constexpr std::size_t kRefusalCount = 6;

// The enumerator's name, fit for a metric label.
std::string_view to_string(Refusal refusal);

// Stores one object. Dropped before `commit`, it leaves nothing. Safe to use from any thread.
class Writer {
 public:
  // True when the chunk can be read back through `object()`. On false, `failure()` says why.
  using OnWritten = std::function<void(bool written)>;

  virtual ~Writer() = default;

  // Takes over `chunk`, without a copy, as the body's next `size` bytes. Every chunk but the last
  // has kChunkSize of them; an empty body needs no call.
  //
  // `done` may be empty. It is the backpressure: keep only a few chunks in flight, since each stays
  // in RAM until it is written. A short chunk is written with the head, so its `done` runs at once.
  // Calls of `done` may come out of order, and also after the writer is gone.
  virtual void append(MutableChunkPtr chunk, std::size_t size, OnWritten done) = 0;

  // Makes the object visible to `find` before it returns, in place of any with the same key and
  // variant. It need not wait for the appends, and the writer may be dropped at once. The body is
  // what was appended, whatever size was announced. False if the writer has failed, or does now.
  virtual bool commit() = 0;

  // Set once the object can no longer be stored. Later appends fail at once and keep nothing.
  virtual std::optional<Refusal> failure() const = 0;

  // Reads every chunk that was appended before any failure, for as long as it is held: also after
  // the writer has failed or is gone.
  virtual ObjectPtr object() const = 0;
};

}  // namespace larder::store
