#include "server/store/ram/memory.hpp"

#include <sys/mman.h>
#include <unistd.h>

#include <cstdlib>

#include "base/error.hpp"

// Read by jemalloc. Without a thread of its own it gives freed memory back only during later
// allocations, so a node that falls idle would keep its peak.
extern "C" {
const char* malloc_conf = "background_thread:true,max_background_threads:1";
}

namespace larder::store {
namespace {

constexpr std::size_t kMostSpareChunks = 16;

}  // namespace

void Memory::Free::operator()(char* bytes) const {
  std::free(bytes);
}

Memory::Storage Memory::allocate(std::size_t capacity) {
  if (capacity == kChunkSize) {
    const std::lock_guard lock(mutex_);
    if (!spare_chunks_.empty()) {
      Storage storage = std::move(spare_chunks_.back());
      spare_chunks_.pop_back();
      return storage;
    }
  }
  void* bytes = nullptr;
  const std::size_t alignment = Buffer::is_aligned(capacity) ? kBlockSize : sizeof(void*);
  if (::posix_memalign(&bytes, alignment, std::max<std::size_t>(capacity, 1)) != 0)
    throw std::bad_alloc();
  return Storage(static_cast<char*>(bytes));
}

void Memory::release(Storage storage, std::size_t capacity) {
  if (capacity != kChunkSize) return;
  const std::lock_guard lock(mutex_);
  if (spare_chunks_.size() < kMostSpareChunks) spare_chunks_.push_back(std::move(storage));
}

Buffer::Buffer(Memory& memory, std::size_t capacity)
    : charge_(memory, cost(capacity)), storage_(memory.allocate(capacity)) {
  data_ = storage_.get();
  capacity_ = static_cast<std::uint32_t>(capacity);
}

Buffer::~Buffer() {
  // After a zero-copy send a socket may still hold the pages, so the address must get new ones.
  if (sends_ > kCopiesBeforeZeroCopy)
    LARDER_INVARIANT(::madvise(data_, capacity_, MADV_DONTNEED) == 0);
  charge_.memory().release(std::move(storage_), capacity_);
}

bool Chunk::try_zero_copy() const {
  static const bool blocks_are_pages = ::sysconf(_SC_PAGESIZE) == kBlockSize;
  if (capacity_ != kChunkSize || !blocks_are_pages) return false;
  return sends_.load(std::memory_order_relaxed) > kCopiesBeforeZeroCopy ||
         sends_.fetch_add(1, std::memory_order_relaxed) >= kCopiesBeforeZeroCopy;
}

}  // namespace larder::store
