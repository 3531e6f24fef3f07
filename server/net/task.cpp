#include "server/net/task.hpp"

#include <array>
#include <new>

namespace larder::net::detail {
namespace {

constexpr std::size_t kSizeStep = 128;
constexpr std::size_t kSizeClasses = 32;
#ifdef __SANITIZE_ADDRESS__
constexpr std::size_t kKeptPerClass = 0;  // Recycling would hide a use after free.
#else
constexpr std::size_t kKeptPerClass = 256;
#endif

class FreeFrames {
 public:
  FreeFrames() = default;
  FreeFrames(const FreeFrames&) = delete;
  FreeFrames& operator=(const FreeFrames&) = delete;
  ~FreeFrames() {
    while (void* frame = take()) ::operator delete(frame);
  }

  void* take() {
    if (first_ == nullptr) return nullptr;
    --count_;
    return std::exchange(first_, first_->next);
  }

  bool keep(void* frame) {
    if (count_ == kKeptPerClass) return false;
    ++count_;
    first_ = new (frame) Link{first_};
    return true;
  }

 private:
  struct Link {
    Link* next;
  };

  Link* first_ = nullptr;
  std::size_t count_ = 0;
};

thread_local std::array<FreeFrames, kSizeClasses> free_frames;

}  // namespace

void* PooledFrame::operator new(std::size_t size) {
  const std::size_t size_class = size / kSizeStep;
  if (size_class >= kSizeClasses) return ::operator new(size);
  if (void* frame = free_frames[size_class].take()) return frame;
  return ::operator new((size_class + 1) * kSizeStep);
}

void PooledFrame::operator delete(void* frame, std::size_t size) {
  const std::size_t size_class = size / kSizeStep;
  if (size_class >= kSizeClasses || !free_frames[size_class].keep(frame)) ::operator delete(frame);
}

}  // namespace larder::net::detail
