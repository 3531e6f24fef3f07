#pragma once

#include "policies/scip_advisor.hpp"

namespace larder::policies {

// SCIP as an add-on (section 4 of its paper): what it would send to the LRU end is evicted first,
// and `Base` ranks the rest. `Base` has `demote(entry)` and `residents()`, and leaves Entry::hits
// and Entry::insert_pos alone.
template <typename Base>
class WithScip final : public Base {
 public:
  WithScip(const Context& context, Parameters& parameters)
      : Base(context, parameters), advisor_(context, parameters) {}

  void on_hit(Entry& entry, const Access& access) override {
    Base::on_hit(entry, access);
    if (advisor_.on_hit(entry) == InsertPos::lru) Base::demote(entry);
  }

  void on_miss(ObjectKey key, std::uint64_t size, const Access& access) override {
    Base::on_miss(key, size, access);
    advisor_.on_miss();
  }

  bool admits(const Entry& newcomer, std::uint64_t shortfall, const Access& access) override {
    advisor_.on_offer(newcomer);
    return Base::admits(newcomer, shortfall, access);
  }

  Entry& evict(const Access& access) override {
    Entry& victim = Base::evict(access);
    advisor_.on_evict(victim, Base::residents());
    return victim;
  }

  void on_insert(Entry& entry, const Access& access) override {
    Base::on_insert(entry, access);
    if (advisor_.on_insert(entry) == InsertPos::lru) Base::demote(entry);
  }

  std::uint64_t memory_bytes() const override {
    return Base::memory_bytes() + advisor_.memory_bytes();
  }

  std::vector<Gauge> gauges() const override {
    std::vector<Gauge> gauges = Base::gauges();
    for (const Gauge& gauge : advisor_.gauges()) gauges.push_back(gauge);
    return gauges;
  }

 private:
  ScipAdvisor advisor_;
};

}  // namespace larder::policies
