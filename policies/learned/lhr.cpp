// LHR, from Yan, Li and Towsley, "Learning from Optimal Caching for Content Delivery" (CoNEXT
// 2021). Trees learn the probability that HRO would hold an object. One below a threshold is
// refused, or if resident is evicted first; the rest go by probability over size and age.
//
// Victims come from a random sample, and nothing is refused while there is room. Until the first
// model every probability is one. It aims at request misses, whatever the objective.

#include "policies/history.hpp"
#include "policies/learned/features.hpp"
#include "policies/learned/lhr_learner.hpp"
#include "policies/learned/training.hpp"
#include "policies/registry.hpp"
#include "policies/residents.hpp"

namespace larder::policies {
namespace {

using lhr::Standing;

class Lhr final : public Policy {
 public:
  Lhr(const Context& context, Parameters& parameters)
      : random_(context.seed),
        history_(parameters.whole_number("history", 8, 0, 1024)),
        trainer_(lhr::make_learner(context, parameters), trainer_options(context, parameters)) {}

  void on_hit(Entry& entry, const Access& /*access*/) override {
    Record& record = history_.at(entry.key);
    on_request(entry.key, entry.size, record);
    residents_[entry] = judge(record, entry.size);
  }

  void on_miss(ObjectKey key, std::uint64_t size, const Access& /*access*/) override {
    on_request(key, size, history_.touch(key));
    history_.trim();
  }

  bool admits(const Entry& newcomer, std::uint64_t shortfall, const Access& /*access*/) override {
    Record& record = history_.touch(newcomer.key);
    report(newcomer.key, newcomer.size, record);
    newcomer_ = judge(record, newcomer.size);
    history_.trim();
    return shortfall == 0 || !newcomer_.candidate;
  }

  Entry& evict(const Access& /*access*/) override {
    Entry& victim = residents_.least_of_sample(
        lhr::kEvictionSamples, random_, [&](const auto& row) { return row.state.worth(now_); });
    on_remove(victim);
    return victim;
  }

  void on_insert(Entry& entry, const Access& /*access*/) override {
    history_.hold(entry.key);
    residents_.add(entry, newcomer_);
  }

  void on_restore(Entry& entry, const Access& /*access*/) override {
    history_.hold(entry.key).last_request = ++now_;
    residents_.add(entry, Standing(1, 0, entry.size, now_));
  }

  void on_remove(Entry& entry) override {
    residents_.remove(entry);
    history_.release(entry.key);
  }

  void on_resize(Entry& entry, std::uint64_t /*old_size*/) override {
    const std::uint64_t last_request = residents_[entry].last_request;
    residents_[entry] = judge(history_.at(entry.key), entry.size);
    residents_[entry].last_request = last_request;
  }

  void start_walk() override { residents_.start_walk(); }
  bool walk(std::size_t steps, EntryVisitor visitor) override {
    return residents_.walk(steps, [&](const auto& row) { return row.state.worth(now_); }, visitor);
  }
  void reserve(std::uint64_t residents) override {
    history_.reserve(residents);
    residents_.reserve(residents);
  }

  std::uint64_t memory_bytes() const override {
    return history_.memory_bytes() + residents_.memory_bytes() + trainer_.memory_bytes();
  }

  std::vector<Gauge> gauges() const override {
    std::vector<Gauge> gauges = trainer_gauges(trainer_.stats());
    gauges.push_back({"lhr_threshold", "The least probability that LHR admits to a full cache.",
                      trainer_.model() != nullptr ? trainer_.model()->threshold : 0});
    return gauges;
  }

 private:
  struct Record {
    lhr::Row row(std::uint64_t size) const {
      lhr::Row row{};
      *std::ranges::copy(gaps.codes(), row.begin()).out = ml::encode(size);
      return row;
    }

    std::uint64_t last_request = 0;
    Gaps<lhr::kGaps> gaps;
    // Its last request has not reached the trainer, for want of a size.
    bool unreported = false;
  };

  void on_request(ObjectKey key, std::uint64_t size, Record& record) {
    ++now_;
    trainer_.tick();
    if (record.last_request != 0) record.gaps.push(now_ - record.last_request);
    record.last_request = now_;
    record.unreported = true;
    report(key, size, record);
  }

  void report(ObjectKey key, std::uint64_t size, Record& record) {
    if (size == 0 || !std::exchange(record.unreported, false)) return;
    trainer_.add({key, size, record.row(size)});
  }

  Standing judge(const Record& record, std::uint64_t size) {
    const lhr::Model* model = trainer_.model();
    if (model == nullptr) return {1, 0, size, now_};
    float probability = 0;
    trainer_.meter().run(1, [&] { probability = model->probability(record.row(size)); });
    return {probability, model->threshold, size, now_};
  }

  Random random_;
  std::uint64_t now_ = 0;
  Standing newcomer_{1, 0, 1, 0};
  History<Record> history_;
  Residents<Standing> residents_;
  ml::Trainer<lhr::Sample, lhr::Model> trainer_;
};

}  // namespace

std::unique_ptr<Policy> make_lhr(const Context& context, Parameters& parameters) {
  return std::make_unique<Lhr>(context, parameters);
}

}  // namespace larder::policies
