#pragma once

#include <absl/container/btree_map.h>
#include <absl/container/flat_hash_map.h>

#include <atomic>
#include <functional>
#include <list>
#include <map>
#include <mutex>
#include <optional>
#include <shared_mutex>
#include <span>
#include <string>
#include <vector>

#include "server/store/journal/format.hpp"

namespace larder::store {

// A mark's text as it is compared: a URL or a prefix in its normal form.
std::string normal_text(PurgeKind kind, std::string_view text);

// The prefix and tag purges that the sweeper has not yet applied to every object. Thread-safe.
class Marks {
 public:
  // The highest number given to a mark. It takes no lock.
  std::uint64_t latest() const { return latest_; }
  // No object is older than the marks up to this number.
  std::uint64_t swept() const { return swept_; }
  void skip_to(std::uint64_t number);

  // The mark's text must be in normal form.
  void add(const Mark& mark);
  void retire(std::uint64_t number);
  void note_swept(std::uint64_t number) { swept_ = number; }

  // The strongest mark above `stamp` that covers the key or a tag.
  Purged check(std::string_view key, std::span<const std::string> tags, std::uint64_t stamp) const;
  // Whether a hard purge of everything is above `stamp`.
  bool purges_all(std::uint64_t stamp) const;
  // Whether a tag was purged after `stamp`, even if its mark has been retired.
  bool has_tags_above(std::uint64_t stamp) const { return latest_tag_ > stamp; }
  // Whether objects of an older format may still have their literal digests: see Mark.
  bool awaits_rekeying() const { return awaits_rekeying_; }

  std::uint64_t count() const;
  // At least what they take in a checkpoint.
  std::uint64_t bytes() const;
  // The oldest first.
  std::vector<Mark> list() const;

 private:
  // The latest mark of each strength on one text, or zero.
  struct Numbers {
    std::uint64_t hard = 0;
    std::uint64_t soft = 0;

    Purged above(std::uint64_t stamp) const;
  };
  struct TextHash {
    using is_transparent = void;
    std::size_t operator()(std::string_view text) const {
      return std::hash<std::string_view>()(text);
    }
  };
  using Table = absl::flat_hash_map<std::string, Numbers, TextHash, std::equal_to<>>;

  Table& table_of(PurgeKind kind);
  void retire_from(Table& table, std::uint64_t number);

  mutable std::shared_mutex mutex_;
  std::atomic<std::uint64_t> latest_{0};
  std::atomic<std::uint64_t> swept_{0};
  std::atomic<std::uint64_t> latest_tag_{0};
  std::atomic<bool> awaits_rekeying_{false};
  Numbers everything_;  // The empty prefix.
  Table prefixes_;
  Table tags_;
  Table urls_;
  // A key is looked up once for each length that some prefix has.
  absl::btree_map<std::size_t, std::uint64_t> prefixes_by_length_;
  std::uint64_t bytes_ = 0;
};

struct PurgeFenceState {
  std::string key;
  Digest digest;
  std::uint64_t stamp = 0;  // The latest mark when it was taken.
  // Set by purges of the fence's URL, and by matching marks when they are retired.
  std::atomic<Purged> purged{Purged::no};
  // The tags of its first fill. Set once, under the store's lock.
  mutable std::optional<std::vector<std::string>> tags;
  // The tags for which a mark may have been retired before this fence could be checked against it.
  enum class Doubt : std::uint8_t { none, other_tags, all_tags };
  std::atomic<Doubt> doubt{Doubt::none};

  bool is_in_doubt(std::span<const std::string> about) const;
};

// The purge fences of all fetches in flight. Thread-safe.
class PurgeFences {
 public:
  explicit PurgeFences(const Marks& marks) : marks_(marks) {}

  PurgeFence take(std::string_view key, const Digest& digest);
  void purge_url(const Digest& digest, Purged strength);
  // The strongest purge that is known to match the fence's key or `tags`.
  Purged matched(const PurgeFenceState& fence, std::span<const std::string> tags) const;
  // The same, but hard if a retired mark might have matched.
  Purged purged(const PurgeFenceState& fence, std::span<const std::string> tags) const;

  // These two need the store's lock.
  // The marks up to this number can be retired with no fence left in doubt.
  std::uint64_t retirable() const;
  // Records in each fence whether a mark matches it, before the marks up to `number` are retired.
  void absorb_marks(std::uint64_t number);

 private:
  const Marks& marks_;
  mutable std::mutex mutex_;
  std::list<PurgeFenceState> by_age_;
  std::multimap<Digest, PurgeFenceState*> by_digest_;
};

}  // namespace larder::store
