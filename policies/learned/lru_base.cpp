// LRU-BaSE, from Wang et al., "Beyond Belady to Attain a Seemingly Unattainable Byte Miss Ratio for
// Content Delivery Networks". A deep Q-network picks victims from the rear section of an LRU queue
// by frequency, reuse distance, reuse time and size. Until its first model it is LRU.
//
// One network scores each candidate in turn, so the section may have any length. Frequency outlives
// eviction, and fades. Besides training at the end of each region of the day, it trains whenever
// it has a batch, so it need not wait for tomorrow. The default reward is denser than the paper's.

#include <cmath>

#include "policies/history.hpp"
#include "policies/learned/lru_base_learner.hpp"
#include "policies/learned/training.hpp"
#include "policies/registry.hpp"

namespace larder::policies {
namespace {

using lru_base::Reuse;

class LruBase final : public Policy {
 public:
  LruBase(const Context& context, Parameters& parameters, const lru_base::RearOptions& rear)
      : at_random_(parameters.choice("agent", {"dqn", "random"}) == "random"),
        regions_(parameters),
        random_(context.seed),
        queue_(rear),
        history_(parameters.whole_number("history", 8, 0, 1024)),
        trainer_(lru_base::make_learner(context, parameters, rear, regions_),
                 trainer_options(context, parameters)) {}

  void on_hit(Entry& entry, const Access& access) override {
    Record& record = history_.at(entry.key);
    on_request(entry.key, entry.size, record, access.time);
    queue_.remove(entry);
    queue_.push_front(entry, record.reuse);
  }

  void on_miss(ObjectKey key, std::uint64_t size, const Access& access) override {
    on_request(key, size, history_.touch(key), access.time);
    history_.trim();
  }

  Entry& evict(const Access& access) override {
    full_ = true;
    if (queue_.next_victim() == nullptr) choose_victims(access.time);
    Entry& victim = queue_.next_victim() != nullptr ? *queue_.next_victim() : *queue().back();
    on_remove(victim);
    return victim;
  }

  void on_insert(Entry& entry, const Access& access) override {
    Record& record = history_.hold(entry.key);
    if (record.reuse.last_request == 0) record.reuse = {now_, access.time, 1};
    report(entry.key, entry.size, record);
    queue_.push_front(entry, record.reuse);
  }

  void on_restore(Entry& entry, const Access& access) override { on_insert(entry, access); }

  void on_remove(Entry& entry) override {
    queue_.remove(entry);
    history_.release(entry.key);
  }

  void on_resize(Entry& entry, std::uint64_t old_size) override { queue_.resized(entry, old_size); }
  void start_walk() override { queue_.start_walk(); }
  bool walk(std::size_t steps, EntryVisitor visitor) override {
    return queue_.walk(steps, visitor);
  }
  void reserve(std::uint64_t residents) override {
    history_.reserve(residents);
    queue_.reserve(residents);
  }

  std::uint64_t memory_bytes() const override {
    return history_.memory_bytes() + queue_.memory_bytes() + trainer_.memory_bytes();
  }
  std::vector<Gauge> gauges() const override { return trainer_gauges(trainer_.stats()); }

 private:
  // Ids are sampled so that the learner's cache holds between these many objects.
  static constexpr std::uint64_t kFewestSampled = 512;
  static constexpr std::uint64_t kMostSampled = 2048;
  // Frequency halves in this many requests for each resident.
  static constexpr float kHalfLife = 64;

  struct Record {
    Reuse reuse;
    // Its last request has not reached the trainer, for want of a size.
    bool unreported = false;
  };

  const Queue& queue() const { return queue_.queue(); }

  void on_request(ObjectKey key, std::uint64_t size, Record& record, Time time) {
    ++now_;
    trainer_.tick();
    Reuse& reuse = record.reuse;
    if (reuse.last_request != 0) {
      reuse.gap_requests = static_cast<float>(now_ - reuse.last_request);
      reuse.gap_seconds = std::max(0.0F, static_cast<float>(to_seconds(time - reuse.last_time)));
      reuse.frequency *=
          std::exp2(-reuse.gap_requests / (kHalfLife * static_cast<float>(queue().count() + 1)));
    }
    reuse.frequency += 1;
    reuse.last_request = now_;
    reuse.last_time = time;
    record.unreported = true;
    report(key, size, record);
  }

  // There is nothing to learn until the cache has been full.
  void report(ObjectKey key, std::uint64_t size, Record& record) {
    if (size == 0 || !std::exchange(record.unreported, false) || !full_ || at_random_) return;
    while (queue().count() > scale_ * kMostSampled) scale_ *= 2;
    while (scale_ > 1 && queue().count() < scale_ * kFewestSampled) scale_ /= 2;
    if ((mix(key) & (scale_ - 1)) == 0) trainer_.add({key, size, record.reuse, scale_});
  }

  void choose_victims(Time time) {
    const lru_base::Model* model = trainer_.model();
    if (model == nullptr && !at_random_) return;
    queue_.look(now_, time, 1);
    scores_.resize(queue_.candidates().size());
    if (at_random_) {
      for (float& score : scores_) score = static_cast<float>(random_.uniform());
    } else {
      const ml::Network& network = model->network_for(regions_.at(time));
      trainer_.meter().run(scores_.size(), [&] { network.score(queue_.features(), scores_); });
    }
    queue_.doom(scores_);
  }

  bool at_random_;
  lru_base::Regions regions_;
  Random random_;
  std::uint64_t now_ = 1;
  std::uint32_t scale_ = 1;
  bool full_ = false;
  lru_base::RearQueue queue_;
  std::vector<float> scores_;
  History<Record> history_;
  ml::Trainer<lru_base::Sample, lru_base::Model> trainer_;
};

}  // namespace

std::unique_ptr<Policy> make_lru_base(const Context& context, Parameters& parameters) {
  return std::make_unique<LruBase>(context, parameters, lru_base::RearOptions(parameters));
}

}  // namespace larder::policies
