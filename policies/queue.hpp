#pragma once

#include <algorithm>
#include <array>
#include <cstdint>
#include <utility>

#include "policies/policy.hpp"

namespace larder::policies {

// Entries linked through their own `prev` and `next`, so nothing is allocated. The front is the
// MRU end and the back the LRU end; `next` leads to the back, and both ends are null.
class Queue {
 public:
  Queue() = default;
  Queue(const Queue&) = delete;
  Queue& operator=(const Queue&) = delete;

  bool empty() const { return front_ == nullptr; }
  std::uint64_t count() const { return count_; }
  std::uint64_t bytes() const { return bytes_; }
  Entry* front() const { return front_; }
  Entry* back() const { return back_; }

  void push_front(Entry& entry) { link(entry, nullptr, front_); }
  void push_back(Entry& entry) { link(entry, back_, nullptr); }

  void remove(Entry& entry) {
    if (walk_at_ == &entry) walk_at_ = entry.prev;
    (entry.prev != nullptr ? entry.prev->next : front_) = entry.next;
    (entry.next != nullptr ? entry.next->prev : back_) = entry.prev;
    --count_;
    bytes_ -= entry.size;
  }

  Entry& pop_back() {
    Entry& entry = *back_;
    remove(entry);
    // The next eviction will write to it, and it has long been out of the processor's cache.
    if (back_ != nullptr) __builtin_prefetch(back_->prev);
    return entry;
  }

  void move_to_front(Entry& entry) {
    remove(entry);
    push_front(entry);
  }

  // Accounts for a member whose size has changed.
  void resized(const Entry& entry, std::uint64_t old_size) { bytes_ += entry.size - old_size; }

  // From the back to the front. A walk that starts at a member goes on from the back afterwards.
  void start_walk(const Entry* first = nullptr) {
    walk_at_ = first != nullptr ? first : back_;
    walk_left_ = count_;
    walk_wraps_ = first != nullptr;
  }

  bool is_walking() const { return walk_left_ > 0; }

  bool walk(std::size_t steps, EntryVisitor visitor) {
    for (; steps > 0 && walk_left_ > 0; --steps, --walk_left_) {
      if (walk_at_ == nullptr && std::exchange(walk_wraps_, false)) walk_at_ = back_;
      if (walk_at_ == nullptr) {
        walk_left_ = 0;
        break;
      }
      visitor(*std::exchange(walk_at_, walk_at_->prev), std::nullopt);
    }
    return is_walking();
  }

 private:
  void link(Entry& entry, Entry* prev, Entry* next) {
    entry.prev = prev;
    entry.next = next;
    (prev != nullptr ? prev->next : front_) = &entry;
    (next != nullptr ? next->prev : back_) = &entry;
    ++count_;
    bytes_ += entry.size;
  }

  Entry* front_ = nullptr;
  Entry* back_ = nullptr;
  std::uint64_t count_ = 0;
  std::uint64_t bytes_ = 0;
  const Entry* walk_at_ = nullptr;
  // Hits keep moving members to the front, so a walk ends by count.
  std::uint64_t walk_left_ = 0;
  bool walk_wraps_ = false;
};

// The chores of a policy that keeps every resident in one queue and evicts from its back.
class QueuePolicy : public Policy {
 public:
  Entry& evict(const Access& /*access*/) override { return queue_.pop_back(); }
  void on_insert(Entry& entry, const Access& /*access*/) override { queue_.push_front(entry); }
  void on_remove(Entry& entry) override { queue_.remove(entry); }
  void on_resize(Entry& entry, std::uint64_t old_size) override { queue_.resized(entry, old_size); }
  void on_restore(Entry& entry, const Access& /*access*/) override { queue_.push_front(entry); }
  void start_walk() override { queue_.start_walk(); }
  bool walk(std::size_t steps, EntryVisitor visitor) override {
    return queue_.walk(steps, visitor);
  }

 protected:
  Queue queue_;
};

// The chores of a policy with several queues. Entry::queue says which one holds a resident, and
// the lower queues tend to be evicted first.
template <std::uint8_t kQueues>
class MultiQueuePolicy : public Policy {
 public:
  void on_remove(Entry& entry) override { queues_[entry.queue].remove(entry); }
  void on_resize(Entry& entry, std::uint64_t old_size) override {
    queues_[entry.queue].resized(entry, old_size);
  }
  void on_restore(Entry& entry, const Access& /*access*/) override {
    push(entry, std::min<std::uint8_t>(entry.queue, kQueues - 1));
  }
  void start_walk() override {
    for (Queue& queue : queues_) queue.start_walk();
  }
  bool walk(std::size_t steps, EntryVisitor visitor) override {
    const auto queue = std::ranges::find_if(queues_, &Queue::is_walking);
    if (queue != queues_.end()) queue->walk(steps, visitor);
    return std::ranges::any_of(queues_, &Queue::is_walking);
  }

 protected:
  void push(Entry& entry, std::uint8_t queue) {
    entry.queue = queue;
    queues_[queue].push_front(entry);
  }

  void move(Entry& entry, std::uint8_t queue) {
    queues_[entry.queue].remove(entry);
    push(entry, queue);
  }

  std::uint64_t residents() const {
    std::uint64_t count = 0;
    for (const Queue& queue : queues_) count += queue.count();
    return count;
  }

  std::array<Queue, kQueues> queues_;
};

}  // namespace larder::policies
