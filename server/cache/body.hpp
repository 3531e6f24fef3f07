#pragma once

#include <optional>
#include <string_view>

#include "server/net/loop.hpp"
#include "server/store/object.hpp"

namespace larder::cache {

// Some bytes of a body, from the offset that was asked for.
struct Piece {
  enum class Status {
    ok,
    end,
    failed,  // The origin broke off.
    lost,    // These bytes are no longer here, but the origin may still have them.
  };

  Status status = Status::ok;
  std::string_view bytes;
  store::ChunkPtr owner;  // Without one, the bytes last until the next read.
};

// Where one response gets its bytes, on one loop.
class Body {
 public:
  virtual ~Body() = default;

  // Empty unless the bytes are in memory. Those that it gives have an owner.
  virtual Piece at_hand(std::uint64_t /*offset*/) { return {}; }
  // `end` is as far as the caller means to read.
  virtual net::Task<Piece> read(std::uint64_t offset, std::uint64_t end) = 0;
  // Whether reading may wait for the origin to send more. If so, the response's head goes first;
  // if not, a failure of the first read can still become a miss.
  virtual bool is_live() const { return false; }
  // Whether a live body's next read is likely to return at once.
  virtual bool has_more_waiting() { return false; }
  // For a range of a body of unknown size: waits for the size, if that costs nothing but time.
  virtual net::Task<std::optional<std::uint64_t>> await_size() { co_return std::nullopt; }
};

class ObjectBody final : public Body {
 public:
  ObjectBody(net::Loop& loop, store::ObjectPtr object) : loop_(loop), object_(std::move(object)) {}

  Piece at_hand(std::uint64_t offset) override;
  net::Task<Piece> read(std::uint64_t offset, std::uint64_t end) override;

 private:
  net::Loop& loop_;
  store::ObjectPtr object_;
};

}  // namespace larder::cache
