#pragma once

#include "policies/forecast/chunks.hpp"
#include "policies/forecast/forecaster.hpp"
#include "policies/slot_walk.hpp"

namespace larder::policies::forecast {

// Finds the residents of least worth. A hand sweeps the rows, and the lowest that it has passed
// wait in a short list. A row is scored when the hand first needs it after a request, and its curve
// then serves at every age. Uses Entry::slot.
template <typename Past>
class Ranking {
 public:
  struct Row {
    Entry* entry = nullptr;
    Past past;
    Curve curve;
    std::uint32_t version = 0;  // Of the curve. Zero when there is none.
    std::int16_t price = 0;
    bool listed = false;
  };

  Ranking(Forecaster& forecaster, std::size_t sweep) : forecaster_(forecaster), sweep_(sweep) {}

  std::uint64_t count() const { return rows_.size(); }
  std::uint64_t memory_bytes() const { return rows_.memory_bytes(); }

  // Call `changed` after changing it, or the entry's size.
  Past& past_of(const Entry& entry) { return rows_[entry.slot].past; }

  void changed(const Entry& entry) {
    Row& row = rows_[entry.slot];
    row.version = 0;
    row.price = static_cast<std::int16_t>(row.past.price(entry.size));
    unlist(row);
  }

  // The row of an object that may become a resident.
  static Row row_for(const Past& past, std::uint64_t size) {
    return {.past = past, .price = static_cast<std::int16_t>(past.price(size))};
  }

  void add(Entry& entry, const Row& row) {
    entry.slot = static_cast<std::uint32_t>(rows_.size());
    rows_.push_back(row).entry = &entry;
    forecaster_.set_residents(rows_.size());
  }

  void remove(const Entry& entry) {
    Row& row = rows_[entry.slot];
    unlist(row);
    row = rows_.back();
    row.entry->slot = entry.slot;
    rows_.pop_back();
    forecaster_.set_residents(rows_.size());
  }

  // Whether residents that are worth less than `newcomer` at `age` can free `shortfall` bytes. If
  // so, `least` gives no others until they have.
  bool outranks_victims(Row& newcomer, float age, std::uint64_t shortfall) {
    score(newcomer);
    const Log worth = worth_at(newcomer, age);
    drop_old_list();
    // Some search precedes even a refusal, or a run of them would never find a cheaper victim.
    sweep(list_.empty() ? sweep_ : kSweepPerOffer);
    refresh_first();
    // The search goes on for as long as it finds more.
    for (std::size_t found = 0; !reserve_below(worth, shortfall); sweep(sweep_)) {
      if (std::exchange(found, reserved_) >= reserved_) {
        reserved_ = 0;
        shorten_list(kListed);
        return false;
      }
    }
    return true;
  }

  // The next victim, which the caller removes.
  Entry& least() {
    drop_old_list();
    sweep(sweep_);
    reserved_ -= reserved_ > 0 ? 1 : 0;
    victim_worth_ = list_.front().worth;
    victim_was_discounted_ = first_is_discounted();
    return *list_.front().entry;
  }

  void start_walk() { walk_.start(rows_.size()); }

  bool walk(std::size_t steps, EntryVisitor visitor) {
    return walk_.step(rows_.size(), steps, [&](std::size_t slot) {
      Row row = rows_[slot];
      if (row.version != forecaster_.version()) row.curve = forecaster_.peek(row.past);
      const Log worth = worth_at(row, row.past.age(forecaster_.now()));
      visitor(*row.entry,
              EvictionRank{static_cast<double>(worth), static_cast<std::uint32_t>(slot)});
    });
  }

 private:
  static constexpr std::size_t kListed = 16;
  static constexpr std::size_t kSweepPerOffer = 4;
  static constexpr std::size_t kRowsPerLeap = 8;
  static constexpr std::size_t kMostSweepsForDiscounted = 8;
  static constexpr std::uint32_t kGoldenLeap = 0x9E3779B9;
  // A newcomer that outranks this many is taken to outrank the rest that it needs.
  static constexpr std::size_t kMostReserved = 256;
  // An object is plainly hot if the rate of its last few requests could fall this far, and it would
  // still be worth more than the last victim.
  static constexpr Log kHotMargin = 3 * kDoubling;

  struct Candidate {
    Log worth;
    Entry* entry;
  };

  void score(Row& row) {
    row.curve = forecaster_.curve_of(row.past);
    row.version = forecaster_.version();
  }

  Log worth_at(const Row& row, float age) const {
    return row.curve.at(age * forecaster_.per_unit()) + row.price + forecaster_.discount(row.past);
  }

  bool first_is_discounted() const {
    return forecaster_.discount(rows_[list_.front().entry->slot].past) < 0;
  }

  // A candidate's worth is that of when it was listed, and may have fallen since.
  void refresh_first() {
    Candidate& first = list_.front();
    const Row& row = rows_[first.entry->slot];
    first.worth = std::min(first.worth, worth_at(row, row.past.age(forecaster_.now())));
  }

  // Reserves the candidates below `worth` until they free `bytes`. False if they do not.
  bool reserve_below(Log worth, std::uint64_t bytes) {
    std::uint64_t freed = 0;
    for (reserved_ = 0; reserved_ < list_.size() && list_[reserved_].worth < worth;) {
      freed += list_[reserved_++].entry->size;
      if (freed >= bytes || reserved_ == kMostReserved) return true;
    }
    return false;
  }

  bool plainly_hot(const Row& row, float age) const {
    const float wait = (age + row.past.longest_gap()) * forecaster_.per_unit();
    return row.price - log_of(wait) - kHotMargin > victim_worth_ &&
           forecaster_.discount(row.past) == 0;
  }

  // Leaves the list with at least one candidate.
  void sweep(std::size_t rows) {
    if (!forecaster_.discounts()) return pass(rows);
    // Objects that came together lie together. A steady hand would spend long stretches among the
    // living, and evict them while the dead remain.
    const std::size_t most = victim_was_discounted_ ? kMostSweepsForDiscounted * rows : rows;
    for (std::size_t done = 0; done < rows || (done < most && !first_is_discounted());
         done += kRowsPerLeap) {
      leap_ += kGoldenLeap;
      hand_ = (std::uint64_t{leap_} * rows_.size()) >> 32;
      pass(std::min(rows, kRowsPerLeap));
    }
  }

  void pass(std::size_t rows) {
    const std::uint64_t now = forecaster_.now();
    const std::uint32_t version = forecaster_.version();
    const std::size_t total = rows_.size();
    std::size_t hand = hand_;
    Log bar = bar_of_list();
    for (rows = std::min(rows, total); rows > 0; --rows) {
      if (++hand >= total) hand = 0;
      Row& row = rows_[hand];
      const float age = row.past.age(now);
      if (row.version != version) {
        if (!list_.empty() && plainly_hot(row, age)) continue;
        score(row);
      }
      if (const Log worth = worth_at(row, age); worth < bar && !row.listed) {
        list(row, worth);
        bar = bar_of_list();
      }
    }
    hand_ = hand;
  }

  Log bar_of_list() const {
    return list_.size() < reserved_ + kListed ? INT32_MAX : list_.back().worth;
  }

  void list(Row& row, Log worth) {
    row.listed = true;
    std::size_t place = list_.size();
    list_.emplace_back();
    for (; place > 0 && list_[place - 1].worth > worth; --place) list_[place] = list_[place - 1];
    list_[place] = {worth, row.entry};
    shorten_list(reserved_ + kListed);
  }

  void unlist(Row& row) {
    if (!std::exchange(row.listed, false)) return;
    list_.erase(std::ranges::find(list_, row.entry, &Candidate::entry));
  }

  void shorten_list(std::size_t most) {
    for (; list_.size() > most; list_.pop_back()) rows_[list_.back().entry->slot].listed = false;
  }

  void drop_old_list() {
    const std::uint32_t version = forecaster_.worth_version();
    if (std::exchange(list_version_, version) != version) shorten_list(0);
  }

  Forecaster& forecaster_;
  std::size_t sweep_;
  Chunks<Row, 256> rows_;
  SlotWalk walk_;
  std::size_t hand_ = 0;
  std::uint32_t leap_ = 0;       // Where the hand last leapt to, as a share of 2^32.
  std::vector<Candidate> list_;  // By rising worth.
  std::size_t reserved_ = 0;     // Its length beyond kListed, for the victims of a newcomer.
  std::uint32_t list_version_ = 0;
  Log victim_worth_ = 0;
  bool victim_was_discounted_ = false;
};

}  // namespace larder::policies::forecast
