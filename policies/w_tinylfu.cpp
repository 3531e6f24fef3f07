// Einziger, Friedman and Manes, "TinyLFU: A Highly Efficient Cache Admission Policy" (2017).
// Newcomers pass through a small LRU window. What leaves it enters the main segmented LRU only if a
// sketch of recent requests counts more for it than for the object that it would push out.
//
// The sketch grows with the number of residents, which a cache of bytes cannot know in advance.
// There is no doorkeeper.

#include <vector>

#include "policies/queue.hpp"
#include "policies/random.hpp"
#include "policies/registry.hpp"

namespace larder::policies {
namespace {

// A count-min sketch of 4-bit counters with conservative update, halved at intervals.
class FrequencySketch {
 public:
  std::uint64_t estimate(ObjectKey key) const {
    std::uint64_t least = kFull;
    for (const Cell cell : cells(key)) least = std::min(least, count(cell));
    return least;
  }

  void add(ObjectKey key) {
    const std::uint64_t least = estimate(key);
    if (least == kFull) return;
    for (const Cell cell : cells(key)) {
      if (count(cell) == least) words_[cell.word] += std::uint64_t{1} << cell.shift;
    }
    if (++added_ < kSamplesPerWord * words_.size()) return;
    for (std::uint64_t& word : words_) word = (word >> 1) & 0x7777777777777777;
    added_ /= 2;
  }

  // Both halves start as the old table, so no estimate changes.
  void grow_to(std::uint64_t residents) {
    while (words_.size() < residents) {
      const auto half = static_cast<std::ptrdiff_t>(words_.size());
      words_.resize(2 * words_.size());
      std::copy_n(words_.begin(), half, words_.begin() + half);
    }
  }

  std::uint64_t memory_bytes() const { return words_.size() * sizeof(std::uint64_t); }

 private:
  static constexpr std::uint64_t kFull = 15;
  static constexpr std::uint64_t kSamplesPerWord = 10;

  struct Cell {
    std::uint64_t word;
    std::uint64_t shift;
  };

  std::array<Cell, 4> cells(ObjectKey key) const {
    std::array<Cell, 4> found;
    for (Cell& cell : found) {
      key = mix(key + 1);
      cell = {key & (words_.size() - 1), 4 * (key >> 60)};
    }
    return found;
  }

  std::uint64_t count(Cell cell) const { return (words_[cell.word] >> cell.shift) & kFull; }

  std::vector<std::uint64_t> words_ = std::vector<std::uint64_t>(64);
  std::uint64_t added_ = 0;
};

class WTinyLfu final : public MultiQueuePolicy<3> {
 public:
  WTinyLfu(const Context& context, Parameters& parameters)
      : window_bytes_(share_of(context.capacity, parameters.number("window", 0.01, 0, 1))),
        main_bytes_(context.capacity - window_bytes_),
        protected_bytes_(share_of(main_bytes_, 0.8)) {}

  void on_hit(Entry& entry, const Access& /*access*/) override {
    sketch_.add(entry.key);
    move(entry, entry.queue == kWindow ? kWindow : kProtected);
    while (queues_[kProtected].bytes() > protected_bytes_) {
      move(*queues_[kProtected].back(), kProbation);
    }
  }

  void on_miss(ObjectKey key, std::uint64_t /*size*/, const Access& /*access*/) override {
    sketch_.add(key);
  }

  bool admits(const Entry& newcomer, std::uint64_t /*shortfall*/,
              const Access& /*access*/) override {
    incoming_ = newcomer.size;
    // One too large for the window would flush the main cache unchallenged, so it competes at once.
    const Entry* rival = main_victim();
    return newcomer.size <= window_bytes_ || rival == nullptr || main_has_room(newcomer) ||
           beats(newcomer, *rival);
  }

  Entry& evict(const Access& /*access*/) override {
    Entry* candidate = drain_window();
    Entry* victim = main_victim();
    if (victim == nullptr) {
      victim = queues_[kWindow].back();
    } else if (candidate != nullptr && beats(*candidate, *victim)) {
      move(*candidate, kProbation);
    } else if (candidate != nullptr) {
      victim = candidate;
    }
    on_remove(*victim);
    return *victim;
  }

  void on_insert(Entry& entry, const Access& /*access*/) override {
    incoming_ = 0;
    push(entry, entry.size <= window_bytes_ ? kWindow : kProbation);
    drain_window();
    sketch_.grow_to(residents());
  }

  void on_restore(Entry& entry, const Access& access) override {
    MultiQueuePolicy::on_restore(entry, access);
    sketch_.grow_to(residents());
    sketch_.add(entry.key);
  }

  void reserve(std::uint64_t residents) override { sketch_.grow_to(residents); }
  std::uint64_t memory_bytes() const override { return sketch_.memory_bytes(); }

 private:
  static constexpr std::uint8_t kProbation = 0;
  static constexpr std::uint8_t kWindow = 1;
  static constexpr std::uint8_t kProtected = 2;

  bool beats(const Entry& candidate, const Entry& victim) const {
    return sketch_.estimate(candidate.key) > sketch_.estimate(victim.key);
  }

  bool main_has_room(const Entry& entry) const {
    return queues_[kProbation].bytes() + queues_[kProtected].bytes() + entry.size <= main_bytes_;
  }

  Entry* main_victim() const {
    return queues_[queues_[kProbation].empty() ? kProtected : kProbation].back();
  }

  // Moves the window's overflow to the main cache, and returns the first that finds no room there.
  Entry* drain_window() {
    const std::uint64_t joining = incoming_ <= window_bytes_ ? incoming_ : 0;
    while (queues_[kWindow].bytes() + joining > window_bytes_) {
      Entry& oldest = *queues_[kWindow].back();
      if (!main_has_room(oldest)) return &oldest;
      move(oldest, kProbation);
    }
    return nullptr;
  }

  std::uint64_t window_bytes_;
  std::uint64_t main_bytes_;
  std::uint64_t protected_bytes_;
  std::uint64_t incoming_ = 0;
  FrequencySketch sketch_;
};

}  // namespace

std::unique_ptr<Policy> make_w_tinylfu(const Context& context, Parameters& parameters) {
  return std::make_unique<WTinyLfu>(context, parameters);
}

}  // namespace larder::policies
