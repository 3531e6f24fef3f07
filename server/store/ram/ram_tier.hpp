#pragma once

#include <deque>
#include <memory>
#include <mutex>
#include <optional>
#include <string_view>

#include "server/store/index/index.hpp"
#include "server/store/ram/body.hpp"
#include "server/store/ram/memory.hpp"

namespace larder::store {

// Decides which heads and chunks stay in RAM. A newcomer waits in a short probation queue, so that
// one large download cannot flush the rest; if it is used there it joins the main queue, a clock.
// A hit only sets a flag. Thread-safe; call `make_room`, `allocate` and `copy` with no lock held.
class RamTier {
 public:
  static constexpr std::uint64_t kHead = UINT64_MAX;

  RamTier(Memory& memory, Index& index) : memory_(memory), index_(index) {}

  // From now on the chunk with that index, or kHead, may be dropped: it can be read again.
  void add(const BodyPtr& body, std::uint64_t part);
  // False if too much is in use to fit `bytes` more.
  bool make_room(std::uint64_t bytes);
  // Both exceed the RAM limit rather than fail.
  BufferPtr allocate(std::size_t capacity);
  ChunkPtr copy(std::string_view bytes);

 private:
  struct Item {
    std::weak_ptr<Body> body;
    std::uint64_t part;
  };
  enum class Verdict { dropped, recently_used, in_use };

  std::optional<Item> next_candidate();
  Verdict try_drop(const Item& item);
  Verdict try_drop_head(const BodyPtr& body);

  Memory& memory_;
  Index& index_;
  std::mutex mutex_;
  std::deque<Item> probation_;
  std::deque<Item> main_;
  std::size_t tidy_at_ = 0;
};

}  // namespace larder::store
