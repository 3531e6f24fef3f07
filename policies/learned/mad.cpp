// MAD, from Atre, Sherry, Wang and Berger, "Caching with Delayed Hits" (SIGCOMM 2020): evicts the
// object with the least aggregate delay over time to next access. LRU, ARC or LHD estimates that
// time. The order changes as time passes, so each looks at a random sample.
//
// The paper's objects are of one size. With `per-byte=true`, LRU-MAD and ARC-MAD also divide by
// size, as LHD does by nature.

#include "policies/aggregate_delay.hpp"
#include "policies/arc.hpp"
#include "policies/history.hpp"
#include "policies/lhd.hpp"
#include "policies/registry.hpp"
#include "policies/residents.hpp"

namespace larder::policies {
namespace {

// The aggregate delay of the residents and of other recent objects.
class Delays {
 public:
  explicit Delays(Parameters& parameters)
      : history_(parameters.whole_number("history", 4, 0, 1024)) {}

  float of(const Entry& resident) const { return history_.at(resident.key).per_miss(); }
  std::uint64_t memory_bytes() const { return history_.memory_bytes(); }
  void reserve(std::uint64_t residents) { history_.reserve(residents); }

  void on_request(ObjectKey key, const Access& access) {
    history_.touch(key).on_request(access.time, fetch_time(access));
    history_.trim();
  }
  void hold(const Entry& entry, const Access& access) {
    history_.hold(entry.key).set_fetch_time(fetch_time(access));
  }
  void release(const Entry& entry) { history_.release(entry.key); }

 private:
  // An unknown fetch time is taken to be the last known one.
  Duration fetch_time(const Access& access) {
    if (access.fetch_time > Duration::zero()) last_fetch_time_ = access.fetch_time;
    return last_fetch_time_;
  }

  History<AggregateDelay> history_;
  Duration last_fetch_time_{1};
};

// Ranks residents by delay over the requests since their last, apart in each of two queues.
class DelayOverAge {
 public:
  DelayOverAge(const Context& context, Parameters& parameters)
      : delays_(parameters),
        samples_(parameters.whole_number("samples", 64, 1, 4096)),
        per_byte_(parameters.flag("per-byte", false)),
        random_(context.seed) {}

  void on_request(ObjectKey key, const Access& access) {
    ++now_;
    delays_.on_request(key, access);
  }

  void add(Entry& entry, const Access& access) {
    ++now_;
    delays_.hold(entry, access);
    queues_[entry.queue].add(entry, {now_, value_of(entry)});
  }

  // After a hit, which may have moved `entry` out of `old_queue`.
  void refresh(Entry& entry, std::uint8_t old_queue) {
    queues_[old_queue].remove(entry);
    queues_[entry.queue].add(entry, {now_, value_of(entry)});
  }

  void resize(const Entry& entry) { queues_[entry.queue][entry].value = value_of(entry); }

  void remove(const Entry& entry) {
    queues_[entry.queue].remove(entry);
    delays_.release(entry);
  }

  // `oldest` always stands beside the sample, so that equal delays give the queue's own order.
  Entry& victim(Entry& oldest) {
    auto& queue = queues_[oldest.queue];
    Entry& sampled =
        queue.least_of_sample(samples_, random_, [&](const auto& row) { return worth(row.state); });
    return worth(queue[sampled]) < worth(queue[oldest]) ? sampled : oldest;
  }

  void reserve(std::uint64_t residents) {
    delays_.reserve(residents);
    for (Residents<State>& queue : queues_) queue.reserve(residents);
  }

  std::uint64_t memory_bytes() const {
    return delays_.memory_bytes() + queues_[0].memory_bytes() + queues_[1].memory_bytes();
  }

 private:
  struct State {
    std::uint64_t last_request;
    float value;
  };

  float value_of(const Entry& entry) const {
    const std::uint64_t room = per_byte_ ? std::max<std::uint64_t>(entry.size, 1) : 1;
    return delays_.of(entry) / static_cast<float>(room);
  }

  float worth(const State& state) const {
    return state.value / static_cast<float>(now_ - state.last_request + 1);
  }

  Delays delays_;
  std::uint64_t samples_;
  bool per_byte_;
  Random random_;
  std::array<Residents<State>, 2> queues_;
  std::uint64_t now_ = 0;
};

// LRU, in the shape of Arc.
class OneQueue : public MultiQueuePolicy<1> {
 public:
  OneQueue(const Context& /*context*/, Parameters& /*parameters*/) {}

  void on_hit(Entry& entry, const Access& /*access*/) override { move(entry, 0); }
  void on_insert(Entry& entry, const Access& /*access*/) override { push(entry, 0); }
  Entry& evict(const Access& access) override {
    Entry& victim = choose(queues_[0], access);
    queues_[0].remove(victim);
    return victim;
  }

 protected:
  virtual Entry& choose(const Queue& queue, const Access& access) = 0;
};

// `Base` decides which of its queues must shrink, and MAD which object leaves it.
template <typename Base>
class QueueMad final : public Base {
 public:
  QueueMad(const Context& context, Parameters& parameters)
      : Base(context, parameters), ranks_(context, parameters) {}

  void on_hit(Entry& entry, const Access& access) override {
    const std::uint8_t old_queue = entry.queue;
    Base::on_hit(entry, access);
    ranks_.on_request(entry.key, access);
    ranks_.refresh(entry, old_queue);
  }
  void on_miss(ObjectKey key, std::uint64_t size, const Access& access) override {
    Base::on_miss(key, size, access);
    ranks_.on_request(key, access);
  }
  void on_insert(Entry& entry, const Access& access) override {
    Base::on_insert(entry, access);
    ranks_.add(entry, access);
  }
  void on_restore(Entry& entry, const Access& access) override {
    Base::on_restore(entry, access);
    ranks_.add(entry, access);
  }
  void on_remove(Entry& entry) override {
    ranks_.remove(entry);
    Base::on_remove(entry);
  }
  void on_resize(Entry& entry, std::uint64_t old_size) override {
    Base::on_resize(entry, old_size);
    ranks_.resize(entry);
  }
  void reserve(std::uint64_t residents) override { ranks_.reserve(residents); }
  std::uint64_t memory_bytes() const override {
    return Base::memory_bytes() + ranks_.memory_bytes();
  }

 private:
  Entry& choose(const Queue& queue, const Access& /*access*/) override {
    Entry& victim = ranks_.victim(*queue.back());
    ranks_.remove(victim);
    return victim;
  }

  DelayOverAge ranks_;
};

class LhdMad final : public Lhd {
 public:
  LhdMad(const Context& context, Parameters& parameters)
      : Lhd(context, parameters), delays_(parameters) {}

  void on_hit(Entry& entry, const Access& access) override {
    delays_.on_request(entry.key, access);
    by_slot_[entry.slot] = delays_.of(entry);
    Lhd::on_hit(entry, access);
  }
  void on_miss(ObjectKey key, std::uint64_t size, const Access& access) override {
    delays_.on_request(key, access);
    Lhd::on_miss(key, size, access);
  }
  Entry& evict(const Access& access) override {
    Entry& victim = Lhd::evict(access);
    release(victim);
    return victim;
  }
  void on_insert(Entry& entry, const Access& access) override {
    hold(entry, access);
    Lhd::on_insert(entry, access);
  }
  void on_restore(Entry& entry, const Access& access) override {
    hold(entry, access);
    Lhd::on_restore(entry, access);
  }
  void on_remove(Entry& entry) override {
    Lhd::on_remove(entry);
    release(entry);
  }
  void reserve(std::uint64_t residents) override {
    Lhd::reserve(residents);
    delays_.reserve(residents);
    by_slot_.reserve(residents);
  }
  std::uint64_t memory_bytes() const override {
    return Lhd::memory_bytes() + delays_.memory_bytes() + by_slot_.size() * sizeof(float);
  }

 private:
  double hit_value(const Entry& entry) const override { return by_slot_[entry.slot]; }

  void hold(const Entry& entry, const Access& access) {
    delays_.hold(entry, access);
    by_slot_.push_back(delays_.of(entry));
  }

  void release(const Entry& entry) {
    by_slot_[entry.slot] = by_slot_.back();
    by_slot_.pop_back();
    delays_.release(entry);
  }

  Delays delays_;
  // The residents' delays, in step with LHD's own table, so that a sample looks nothing up.
  std::vector<float> by_slot_;
};

}  // namespace

std::unique_ptr<Policy> make_lru_mad(const Context& context, Parameters& parameters) {
  return std::make_unique<QueueMad<OneQueue>>(context, parameters);
}

std::unique_ptr<Policy> make_arc_mad(const Context& context, Parameters& parameters) {
  return std::make_unique<QueueMad<Arc>>(context, parameters);
}

std::unique_ptr<Policy> make_lhd_mad(const Context& context, Parameters& parameters) {
  return std::make_unique<LhdMad>(context, parameters);
}

}  // namespace larder::policies
