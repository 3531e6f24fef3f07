#pragma once

// Replaces operator new, so only one file of a test program may include it.

#include <pthread.h>

#include <algorithm>
#include <array>
#include <atomic>
#include <cstdint>
#include <cstdlib>
#include <new>
#include <string_view>

namespace larder::test {

// Counts, while it lives, the allocations of the threads with one name.
class AllocationCount {
 public:
  explicit AllocationCount(const char* thread_name) {
    count_ = 0;
    thread_name_ = thread_name;
  }
  ~AllocationCount() { thread_name_ = nullptr; }
  AllocationCount(const AllocationCount&) = delete;
  AllocationCount& operator=(const AllocationCount&) = delete;

  static std::uint64_t so_far() { return count_; }
  static inline thread_local std::uint64_t of_this_thread = 0;

  static void note() {
    ++of_this_thread;
    const char* wanted = thread_name_;
    if (wanted == nullptr) return;
    std::array<char, 16> name{};
    pthread_getname_np(pthread_self(), name.data(), name.size());
    if (std::string_view(name.data()) == wanted) ++count_;
  }

 private:
  static inline std::atomic<const char*> thread_name_{nullptr};
  static inline std::atomic<std::uint64_t> count_{0};
};

}  // namespace larder::test

// NOLINTBEGIN(misc-definitions-in-headers): a replacement may not be inline.
void* operator new(std::size_t size, const std::nothrow_t& /*tag*/) noexcept {
  larder::test::AllocationCount::note();
  return std::malloc(std::max<std::size_t>(size, 1));
}
void* operator new(std::size_t size) {
  if (void* memory = operator new(size, std::nothrow)) return memory;
  throw std::bad_alloc();
}
void* operator new[](std::size_t size) {
  return operator new(size);
}
[[gnu::noinline]] void operator delete(void* memory) noexcept {
  std::free(memory);
}
void operator delete(void* memory, std::size_t /*size*/) noexcept {
  operator delete(memory);
}
void operator delete[](void* memory) noexcept {
  operator delete(memory);
}
void operator delete[](void* memory, std::size_t /*size*/) noexcept {
  operator delete(memory);
}
// NOLINTEND(misc-definitions-in-headers)
