#pragma once

#include <cstdint>
#include <utility>
#include <vector>

#include "policies/entry.hpp"

namespace larder::sim {

// A simulated cache's residents, by key. Objects keep their addresses, as the engine needs, and
// chain through their own field, so a full cache allocates nothing. A library's map would take a
// second allocation or a second probe for each miss, which is most of what a simulation does.
class ObjectTable {
 public:
  struct alignas(64) Object : policies::Entry {
    std::uint64_t body_size = 0;
    Object* chain = nullptr;  // The next in its bucket, or in the free list.
  };

  // Fetches the bucket of `later`, and the object of `soon`, whose bucket an earlier call fetched.
  // Unless it is inlined, g++ sees no effect in such a function, and drops the call.
  [[gnu::always_inline]] void prefetch(policies::ObjectKey soon, policies::ObjectKey later) const {
    __builtin_prefetch(static_cast<const void*>(&buckets_[index(later)]));
    const Object* object = buckets_[index(soon)];
    // Prefetching a null pointer would cost a walk of the page tables.
    __builtin_prefetch(object != nullptr ? static_cast<const void*>(object) : this);
  }

  Object* find(policies::ObjectKey key) const {
    Object* object = buckets_[index(key)];
    while (object != nullptr && object->key != key) object = object->chain;
    return object;
  }

  // `key` must not be in the table.
  Object& add(policies::ObjectKey key) {
    if (free_ == nullptr) [[unlikely]] {
      grow();
    }
    Object& object = *free_;
    free_ = object.chain;
    object.key = key;
    link(object);
    return object;
  }

  void remove(Object& object) {
    Object** link = &buckets_[index(object.key)];
    while (*link != &object) link = &(*link)->chain;
    *link = object.chain;
    object.chain = free_;
    free_ = &object;
  }

 private:
  // Sparse buckets keep the chain loops predictable.
  static constexpr std::size_t kBucketsPerObject = 4;
  static constexpr std::size_t kSlabObjects = 512;
  static constexpr int kFirstBits = 14;

  // Fibonacci hashing, after a fold that lets the high bits count for more.
  std::size_t index(policies::ObjectKey key) const {
    return ((key ^ (key >> 32)) * 0x9e3779b97f4a7c15) >> shift_;
  }

  void link(Object& object) {
    Object*& bucket = buckets_[index(object.key)];
    object.chain = bucket;
    bucket = &object;
  }

  // No object is free here, so all of them belong in the buckets.
  [[gnu::noinline]] void grow() {
    if (slabs_.size() * kSlabObjects * kBucketsPerObject >= buckets_.size()) {
      buckets_.assign(2 * buckets_.size(), nullptr);
      --shift_;
      for (auto& slab : slabs_) {
        for (Object& object : slab) link(object);
      }
    }
    for (Object& object : slabs_.emplace_back(kSlabObjects)) {
      object.chain = std::exchange(free_, &object);
    }
  }

  std::vector<std::vector<Object>> slabs_;
  std::vector<Object*> buckets_ = std::vector<Object*>(1 << kFirstBits);
  int shift_ = 64 - kFirstBits;
  Object* free_ = nullptr;
};

}  // namespace larder::sim
