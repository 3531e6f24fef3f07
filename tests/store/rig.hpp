#pragma once

#include <gtest/gtest.h>

#include <array>
#include <map>
#include <mutex>
#include <random>
#include <thread>

#include "server/store/journal/format.hpp"

namespace larder::store {

// A disk in memory that can fail, stall, and lose what was not synced.
class TestDevice final : public Device {
 public:
  void read(std::uint64_t offset, std::span<char> into, Done done) override;
  void write(std::uint64_t offset, std::span<const char> bytes, Done done) override;
  void sync(Done done) override;

  // The disk after a power cut: each unsynced write is dropped, torn between sectors or kept, and
  // they land in any order.
  std::shared_ptr<TestDevice> crashed(std::uint64_t seed) const;
  // The disk as a read would see it.
  std::shared_ptr<TestDevice> copy() const;
  // From now on, keeps a crashed disk from just after each write.
  void crash_at_every_write(std::uint64_t seed);
  std::vector<std::shared_ptr<TestDevice>> take_crashes();

  struct Faults {
    int read = 0;  // An errno, or zero.
    int write = 0;
    int sync = 0;
  };
  void set_faults(Faults faults);
  // Transfers that this thread starts wait until `resume`.
  void stall();
  void resume();
  // While set, reads wait, whichever thread starts them.
  void hold_reads(bool held);

  std::vector<std::uint64_t> written_blocks() const;
  std::string block(std::uint64_t number) const;
  void flip_bit(std::uint64_t block, std::uint64_t bit);

 private:
  using Block = std::array<char, kBlockSize>;
  using Blocks = std::map<std::uint64_t, std::shared_ptr<const Block>>;

  static std::shared_ptr<TestDevice> holding(Blocks blocks);
  std::shared_ptr<TestDevice> crashed_locked(std::uint64_t seed) const;
  bool postpone(const std::function<void()>& transfer);

  mutable std::mutex mutex_;
  Blocks visible_;
  Blocks durable_;
  std::vector<Blocks> unsynced_;
  std::optional<std::uint64_t> crash_seed_;
  std::vector<std::shared_ptr<TestDevice>> crashes_;
  Faults faults_;
  bool reads_held_ = false;
  std::thread::id stalled_thread_;
  std::vector<std::function<void()>> stalled_;
};

// Random bytes that differ with `seed`. At most 12 MiB.
std::string_view content(std::uint64_t seed, std::uint64_t size);
std::string url(std::uint64_t number);

// A store with calls that wait. It saves only when it must or is told to.
class Rig {
 public:
  explicit Rig(std::shared_ptr<TestDevice> disk = std::make_shared<TestDevice>());

  void open();
  // After a clean close, or a power cut.
  void reopen();
  void crash(std::uint64_t seed = 1);

  Created create(const Head& head, const Expectation& expectation);
  // False if a chunk was not written.
  bool append(Writer& writer, std::string_view body);
  bool put(const Head& head, std::string_view body);
  bool put(const std::string& key, std::string_view body) { return put(Head{.key = key}, body); }
  ObjectPtr load(const std::string& key, std::optional<std::uint64_t> variant = {});
  // None for a miss, or if a chunk cannot be read.
  std::optional<std::string> get(const std::string& key, std::optional<std::uint64_t> variant = {});
  bool has(const std::string& key, std::optional<std::uint64_t> variant = {});
  bool purge(PurgeKind kind, std::string_view text, bool soft = false);
  // Flushes, and checks that the blocks in use are exactly the residents'.
  void expect_no_leak();

  Stats stats() { return store->stats(); }
  std::uint64_t refused(Refusal reason) {
    return stats().refused[static_cast<std::size_t>(reason)];
  }

  ManualClock clock;
  std::shared_ptr<TestDevice> device;  // Null to use `options.path`.
  Options options;
  std::unique_ptr<Store> store;
};

std::optional<std::string> read_body(const Object& object);
// The puts on a disk, in the order in which recovery meets them.
std::vector<Put> saved_puts(const TestDevice& device);
// Polls for up to two minutes.
bool eventually(const std::function<bool()>& condition);

// Keeps what the store logs out of the test's output.
class CapturedLog {
 public:
  CapturedLog() { testing::internal::CaptureStderr(); }
  ~CapturedLog() { text(); }

  // Ends the capture.
  const std::string& text();
  int lines_with(std::string_view words);

 private:
  std::optional<std::string> text_;
};

}  // namespace larder::store
