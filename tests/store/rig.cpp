#include "tests/store/rig.hpp"

#include <cstring>
#include <future>

#include "base/error.hpp"
#include "base/hash.hpp"
#include "server/store/journal/journal.hpp"

namespace larder::store {
namespace {

constexpr std::size_t kSectorSize = 512;

std::error_code error_of(int number) {
  return {number, std::generic_category()};
}

void require_aligned(std::uint64_t offset, std::span<const char> bytes) {
  LARDER_INVARIANT(!bytes.empty() && offset % kBlockSize == 0 && bytes.size() % kBlockSize == 0 &&
                   reinterpret_cast<std::uintptr_t>(bytes.data()) % kBlockSize == 0);
}

// Starts a call that takes a callback, and gives what the callback gets.
template <typename T, typename Start>
T await(Start start) {
  const auto promise = std::make_shared<std::promise<T>>();
  std::future<T> result = promise->get_future();
  start([promise](T value) { promise->set_value(std::move(value)); });
  return result.get();
}

}  // namespace

void TestDevice::read(std::uint64_t offset, std::span<char> into, Done done) {
  require_aligned(offset, into);
  if (postpone([=, this] { read(offset, into, done); })) return;
  std::unique_lock lock(mutex_);
  if (reads_held_) {
    stalled_.emplace_back([=, this] { read(offset, into, done); });
    return;
  }
  const int fault = faults_.read;
  for (std::size_t at = 0; at < into.size(); at += kBlockSize) {
    const auto found = visible_.find((offset + at) / kBlockSize);
    if (found != visible_.end() && fault == 0) {
      std::memcpy(&into[at], found->second->data(), kBlockSize);
    } else {
      std::memset(&into[at], 0, kBlockSize);
    }
  }
  lock.unlock();
  done(error_of(fault));
}

void TestDevice::write(std::uint64_t offset, std::span<const char> bytes, Done done) {
  require_aligned(offset, bytes);
  if (postpone([=, this] { write(offset, bytes, done); })) return;
  std::unique_lock lock(mutex_);
  const int fault = faults_.write;
  if (fault == 0) {
    Blocks& written = unsynced_.emplace_back();
    for (std::size_t at = 0; at < bytes.size(); at += kBlockSize) {
      auto block = std::make_shared<Block>();
      std::memcpy(block->data(), &bytes[at], kBlockSize);
      visible_[(offset + at) / kBlockSize] = written[(offset + at) / kBlockSize] = block;
    }
    if (crash_seed_) crashes_.push_back(crashed_locked(++*crash_seed_));
  }
  lock.unlock();
  done(error_of(fault));
}

void TestDevice::sync(Done done) {
  std::unique_lock lock(mutex_);
  const int fault = faults_.sync;
  // As on Linux, the writes that a failed sync covered are lost for good.
  for (const Blocks& written : std::exchange(unsynced_, {})) {
    if (fault != 0) break;
    for (const auto& [number, block] : written) durable_[number] = block;
  }
  lock.unlock();
  done(error_of(fault));
}

std::shared_ptr<TestDevice> TestDevice::holding(Blocks blocks) {
  auto device = std::make_shared<TestDevice>();
  device->visible_ = std::move(blocks);
  device->durable_ = device->visible_;
  return device;
}

std::shared_ptr<TestDevice> TestDevice::crashed(std::uint64_t seed) const {
  const std::lock_guard lock(mutex_);
  return crashed_locked(seed);
}

std::shared_ptr<TestDevice> TestDevice::crashed_locked(std::uint64_t seed) const {
  std::mt19937_64 random(seed);
  std::vector<const Blocks*> order;
  order.reserve(unsynced_.size());
  for (const Blocks& written : unsynced_) order.push_back(&written);
  std::ranges::shuffle(order, random);

  Blocks left = durable_;
  for (const Blocks* written : order) {
    enum Fate { dropped, torn, kept };
    const auto fate = static_cast<Fate>(random() % 3);
    if (fate == dropped) continue;
    for (const auto& [number, block] : *written) {
      auto& old = left[number];
      if (fate == kept) {
        old = block;
        continue;
      }
      auto mixed = std::make_shared<Block>(old ? *old : Block{});
      for (std::size_t at = 0; at < kBlockSize; at += kSectorSize) {
        if (random() % 2 == 0) std::memcpy(&(*mixed)[at], &(*block)[at], kSectorSize);
      }
      old = mixed;
    }
  }
  return holding(std::move(left));
}

std::shared_ptr<TestDevice> TestDevice::copy() const {
  const std::lock_guard lock(mutex_);
  return holding(visible_);
}

void TestDevice::crash_at_every_write(std::uint64_t seed) {
  const std::lock_guard lock(mutex_);
  crash_seed_ = seed << 32;
}

std::vector<std::shared_ptr<TestDevice>> TestDevice::take_crashes() {
  const std::lock_guard lock(mutex_);
  return std::exchange(crashes_, {});
}

void TestDevice::set_faults(Faults faults) {
  const std::lock_guard lock(mutex_);
  faults_ = faults;
}

void TestDevice::stall() {
  const std::lock_guard lock(mutex_);
  stalled_thread_ = std::this_thread::get_id();
}

void TestDevice::resume() {
  std::unique_lock lock(mutex_);
  stalled_thread_ = {};
  const auto transfers = std::exchange(stalled_, {});
  lock.unlock();
  for (const auto& transfer : transfers) transfer();
}

void TestDevice::hold_reads(bool held) {
  std::unique_lock lock(mutex_);
  reads_held_ = held;
  lock.unlock();
  if (!held) resume();
}

bool TestDevice::postpone(const std::function<void()>& transfer) {
  const std::lock_guard lock(mutex_);
  if (stalled_thread_ != std::this_thread::get_id()) return false;
  stalled_.push_back(transfer);
  return true;
}

std::vector<std::uint64_t> TestDevice::written_blocks() const {
  const std::lock_guard lock(mutex_);
  std::vector<std::uint64_t> numbers;
  numbers.reserve(visible_.size());
  for (const auto& [number, block] : visible_) numbers.push_back(number);
  return numbers;
}

std::string TestDevice::block(std::uint64_t number) const {
  const std::lock_guard lock(mutex_);
  return {visible_.at(number)->data(), kBlockSize};
}

void TestDevice::flip_bit(std::uint64_t block, std::uint64_t bit) {
  const std::lock_guard lock(mutex_);
  auto flipped = std::make_shared<Block>(*visible_.at(block));
  char& byte = flipped->at(bit / 8);
  byte = static_cast<char>(byte ^ 1 << bit % 8);
  durable_[block] = visible_[block] = flipped;
}

std::string_view content(std::uint64_t seed, std::uint64_t size) {
  static const std::vector<std::uint64_t> pool = [] {
    std::vector<std::uint64_t> words(13 * kMiB / 8);
    for (std::size_t i = 0; i < words.size(); ++i) words[i] = hash64(i);
    return words;
  }();
  LARDER_INVARIANT(size <= 12 * kMiB);
  return {reinterpret_cast<const char*>(pool.data()) + seed * 61 % kMiB, size};
}

std::string url(std::uint64_t number) {
  return "http://example.test/" + std::to_string(number);
}

Rig::Rig(std::shared_ptr<TestDevice> disk)
    : device(std::move(disk)),
      options{.size = 32 * kMiB,
              .ram = 16 * kMiB,
              .sync_interval = std::chrono::hours(1),
              .clock = &clock} {}

void Rig::open() {
  options.device = device;
  store = Store::open(options);
}

void Rig::reopen() {
  store.reset();
  open();
}

void Rig::crash(std::uint64_t seed) {
  device = device->crashed(seed);
  reopen();
}

Created Rig::create(const Head& head, const Expectation& expectation) {
  return store->create(store->fence(head.key), head, expectation);
}

bool Rig::append(Writer& writer, std::string_view body) {
  for (std::size_t at = 0; at < body.size(); at += kChunkSize) {
    const std::string_view piece = body.substr(at, kChunkSize);
    MutableChunkPtr chunk = store->allocate_chunk(piece.size());
    std::memcpy(chunk->data(), piece.data(), piece.size());
    if (!await<bool>(
            [&](const auto& done) { writer.append(std::move(chunk), piece.size(), done); })) {
      return false;
    }
  }
  return true;
}

bool Rig::put(const Head& head, std::string_view body) {
  const Created created = create(head, {.size = body.size()});
  return created.writer && append(*created.writer, body) && created.writer->commit();
}

ObjectPtr Rig::load(const std::string& key, std::optional<std::uint64_t> variant) {
  return await<ObjectPtr>([&](const auto& done) { store->load(key, variant, done); });
}

std::optional<std::string> Rig::get(const std::string& key, std::optional<std::uint64_t> variant) {
  const ObjectPtr object = load(key, variant);
  return object ? read_body(*object) : std::nullopt;
}

bool Rig::has(const std::string& key, std::optional<std::uint64_t> variant) {
  return load(key, variant) != nullptr;
}

bool Rig::purge(PurgeKind kind, std::string_view text, bool soft) {
  return await<bool>([&](const auto& done) { store->purge(kind, text, soft, done); });
}

void Rig::expect_no_leak() {
  EXPECT_TRUE(store->flush());
  // A disk thread may hold an object for a moment after its last callback.
  EXPECT_TRUE(eventually([&] { return stats().allocated == stats().used; }))
      << stats().allocated << " allocated, " << stats().used << " used";
}

std::optional<std::string> read_body(const Object& object) {
  std::string body;
  for (std::uint64_t index = 0; index < chunk_count(object.size()); ++index) {
    const auto chunk = await<ChunkPtr>([&](const auto& done) { object.read_chunk(index, done); });
    if (!chunk) return std::nullopt;
    body += chunk->bytes();
  }
  return body;
}

std::vector<Put> saved_puts(const TestDevice& device) {
  Disk disk(device.copy(), "copy");
  std::vector<Put> puts;
  Journal(disk, decode_superblock(device.block(0)).value()).replay([&](JournalEntry& entry) {
    if (const Put* put = std::get_if<Put>(&entry)) puts.push_back(*put);
  });
  return puts;
}

bool eventually(const std::function<bool()>& condition) {
  for (int tries = 0; tries < 24'000; ++tries) {
    if (condition()) return true;
    std::this_thread::sleep_for(std::chrono::milliseconds(5));
  }
  return false;
}

const std::string& CapturedLog::text() {
  if (!text_) text_ = testing::internal::GetCapturedStderr();
  return *text_;
}

int CapturedLog::lines_with(std::string_view words) {
  int count = 0;
  for (auto at = text().find(words); at != std::string::npos; at = text().find(words, at + 1)) {
    ++count;
  }
  return count;
}

}  // namespace larder::store
