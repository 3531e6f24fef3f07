#include "server/store/store.hpp"

#include <future>

#include "base/error.hpp"
#include "policies/registry.hpp"
#include "server/store/filler.hpp"
#include "server/store/recovery.hpp"
#include "server/store/sweeper.hpp"
#include "server/store/volume.hpp"

namespace larder::store {
namespace {

// An object's id is the number of the run, and then this many bits of a count.
constexpr int kIdCountBits = 40;

class OpenStore final : public Store {
 public:
  OpenStore(const Options& options, std::unique_ptr<Volume> volume, const Superblock& superblock)
      : volume_(std::move(volume)),
        parts_(options, volume_->disk(), superblock),
        journal_(parts_.disk, superblock),
        filler_(parts_, catalog_, reader_, writes_, (superblock.run + 1) << kIdCountBits) {
    if (!recover(parts_, catalog_, journal_, saver_, sweeper_)) {
      throw UserError("cannot use the store {}: {}", parts_.disk.name(), parts_.disk.last_error());
    }
    volume_->trim(parts_.layout.size());
    volume_->keep();
    parts_.disk.log_failures();
    saver_.start();
    sweeper_.start();
  }

  // NOLINTNEXTLINE(bugprone-exception-escape): it throws only for want of memory.
  ~OpenStore() override { close(); }

  MutableChunkPtr allocate_chunk(std::size_t capacity) override {
    LARDER_INVARIANT(capacity <= kChunkSize);
    return parts_.ram.allocate(capacity);
  }

  MutableChunkPtr try_allocate_chunk(std::size_t capacity) override {
    return parts_.ram.make_room(Buffer::cost(capacity)) ? allocate_chunk(capacity) : nullptr;
  }

  Lookup find(std::string_view key, std::optional<std::uint64_t> variant) override {
    return reader_.find(key, variant);
  }

  void load(std::string_view key, std::optional<std::uint64_t> variant, OnLoaded done) override {
    reader_.load(key, variant, std::move(done));
  }

  std::vector<std::uint64_t> variants(std::string_view key) override {
    const Digest digest = parts_.digest(key);
    reader_.rekey(key, digest);
    const std::lock_guard lock(parts_.index.mutex_for(digest));
    std::vector<std::uint64_t> found;
    for (const Inode* inode : parts_.index.variants(digest)) found.push_back(inode->variant);
    return found;
  }

  void record_hit(const Object& object, Duration fetch_time) override {
    catalog_.record_hit(*Version::of(object).body(), fetch_time);
  }

  PurgeFence fence(std::string_view key) override {
    return parts_.fences.take(key, parts_.digest(key));
  }

  Purged purged(const PurgeFence& fence, std::span<const std::string> tags) const override {
    return parts_.fences.purged(*fence, tags);
  }

  Created create(const PurgeFence& fence, Head head, const Expectation& expectation) override {
    return filler_.create(fence, std::move(head), expectation);
  }

  ObjectPtr refresh(const PurgeFence& fence, const Object& object, Head head) override {
    return filler_.refresh(fence, Version::of(object), std::move(head));
  }

  void remove(const Object& object) override {
    Body& body = *Version::of(object).body();
    const std::lock_guard lock(parts_.mutex);
    catalog_.drain_hits();
    if (body.current.get() == &object) catalog_.abandon(body, Refusal::purged);
  }

  void purge(PurgeKind kind, std::string_view text, bool soft, OnPurged done) override {
    std::unique_lock lock(parts_.mutex);
    if (parts_.closed) {
      lock.unlock();
      if (done) done(false);
      return;
    }
    if (kind == PurgeKind::url) {
      catalog_.purge_url(text, soft);
    } else {
      catalog_.add_mark(kind, text, soft);
    }
    saver_.after_purge(std::move(done));
  }

  MarkRoom mark_room(PurgeKind kind) const override {
    const bool leaves_mark = kind != PurgeKind::url || parts_.marks.awaits_rekeying();
    return leaves_mark ? parts_.mark_room() : MarkRoom::enough;
  }

  void sweep() override { sweeper_.sweep_now(); }

  void set_policy(std::string_view spec, policies::Objective objective) override {
    policies::check_policy(spec);
    // Declared before the lock, so that they are destroyed after it is released.
    Eviction::EnginePtr engine = catalog_.make_engine(spec, objective);
    Eviction::EnginePtr retired;
    const std::uint64_t residents = stats().objects;
    engine->reserve(residents + residents / 8);

    const std::lock_guard lock(parts_.mutex);
    catalog_.drain_hits();
    Eviction& eviction = catalog_.eviction();
    const bool was_changing = eviction.is_changing();
    engine = eviction.begin_change(std::move(engine));
    if (!was_changing) retired = eviction.try_finish_change(catalog_.access());
    if (eviction.is_changing()) parts_.save_soon();
  }

  bool ram_is_overdrawn() const override { return !parts_.memory.has_room(0); }

  std::uint64_t max_object_size() const override { return filler_.max_object_size(); }

  Stats stats() override {
    const std::lock_guard lock(parts_.mutex);
    catalog_.drain_hits();
    const Eviction& eviction = catalog_.eviction();
    Stats stats = parts_.counters;
    stats.size = parts_.options.size;
    stats.capacity = eviction.capacity();
    stats.used = eviction.used();
    stats.allocated = (parts_.layout.data_blocks() - parts_.allocator.free_blocks()) * kBlockSize;
    stats.objects = parts_.index.linked();
    stats.ram_size = parts_.memory.limit();
    stats.ram_used = parts_.memory.used();
    stats.marks = parts_.marks.count();
    stats.healthy = parts_.disk.healthy();
    stats.bytes_written = parts_.disk.bytes_written();
    stats.bytes_read = parts_.disk.bytes_read();
    stats.evictions = eviction.evictions();
    stats.io_errors = parts_.disk.errors();
    stats.io_backend = volume_->backend();
    stats.policy = eviction.latest().spec();
    stats.awaiting_policy = eviction.left_to_move();
    stats.policy_memory = eviction.policy_memory();
    stats.policy_gauges = eviction.latest().gauges();
    return stats;
  }

  bool flush() override {
    const auto saved = std::make_shared<std::promise<bool>>();
    std::future<bool> result = saved->get_future();
    {
      const std::lock_guard lock(parts_.mutex);
      if (parts_.closed) return parts_.disk.healthy();
      saver_.after_flush([saved](bool durable) { saved->set_value(durable); });
    }
    return result.get();
  }

  void close() override {
    std::call_once(closing_, [&] {
      // Marks that are merely scarce are left for the next run, since a sweep can take minutes.
      if (saver_.checkpoint_may_not_fit()) sweeper_.sweep_now();
      {
        const std::lock_guard lock(parts_.mutex);
        parts_.closed = true;
      }
      sweeper_.stop();
      saver_.stop();
      volume_->close();
    });
  }

 private:
  std::unique_ptr<Volume> volume_;
  Parts parts_;
  Journal journal_;
  Catalog catalog_{parts_};
  Reader reader_{parts_, catalog_};
  WriteQueue writes_{parts_, catalog_};
  Filler filler_;
  Saver saver_{parts_, catalog_, writes_, journal_};
  Sweeper sweeper_{parts_, catalog_};
  std::once_flag closing_;
};

}  // namespace

std::uint64_t usable_capacity(std::uint64_t size) {
  return size < kMinStoreSize ? 0 : Layout(size).capacity();
}

std::string_view to_string(Refusal refusal) {
  constexpr std::array<std::string_view, kRefusalCount> kNames = {
      "too-large", "policy", "write-budget", "disk-failing", "purged", "no-room"};
  return kNames.at(static_cast<std::size_t>(refusal));
}

std::unique_ptr<Store> Store::open(const Options& options) {
  if (options.size < kMinStoreSize || options.size > kMaxStoreSize) {
    throw UserError("a store's size must be from {} to {}, not {}", format_size(kMinStoreSize),
                    format_size(kMaxStoreSize), format_size(options.size));
  }
  policies::check_policy(options.policy);
  const Layout layout = options.layout();
  auto volume = std::make_unique<Volume>(options);
  const Superblock superblock = volume->identify().value_or(new_superblock(layout));
  volume->reserve(std::max(layout.size(), superblock.size));
  return std::make_unique<OpenStore>(options, std::move(volume), superblock);
}

}  // namespace larder::store
