#pragma once

#include "server/store/reader.hpp"
#include "server/store/write_budget.hpp"
#include "server/store/write_queue.hpp"

namespace larder::store {

// Decides whether an object is stored, from its head to its commit. Thread-safe; call it with no
// lock held.
class Filler {
 public:
  Filler(Parts& parts, Catalog& catalog, Reader& reader, WriteQueue& writes,
         std::uint64_t first_id);

  Created create(const PurgeFence& fence, Head head, const Expectation& expectation);
  ObjectPtr refresh(const PurgeFence& fence, const Version& old, Head head);
  std::uint64_t max_object_size() const { return max_object_size_; }

 private:
  class Fill;

  bool accepts_writes() const { return !parts_.closed && parts_.disk.healthy(); }
  // For `bytes` in all. They come out of the slack, then free space, then a few evictions.
  bool can_lend(std::uint64_t bytes) const;
  void lend(std::uint64_t bytes);
  std::optional<Refusal> admit(const PurgeFence& fence, const Version& version,
                               const Expectation& expectation);

  Parts& parts_;
  Catalog& catalog_;
  Reader& reader_;
  WriteQueue& writes_;
  const std::uint64_t max_object_size_;
  std::atomic<std::uint64_t> next_id_;

  // Guarded by the store's lock.
  WriteBudget budget_;
  std::uint64_t borrowed_ = 0;  // What fills have appended beyond what the engine holds for them.
};

}  // namespace larder::store
