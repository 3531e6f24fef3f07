// Song, Berger, Li and Lloyd, "Learning Relaxed Belady for Content Distribution Network Caching"
// (NSDI 2020). Trees predict the logarithm of the wait for an object's next request, and of 64
// random residents the one that will wait longest is evicted. LRU stands in until the first model.
//
// It trains with XGBoost, not LightGBM. The memory window is not tuned for each trace: it is as
// long as a history of `window` objects for each resident lasts. With the objective `requests`,
// waits are multiplied by size.

#include <numbers>

#include "ml/boosting.hpp"
#include "policies/history.hpp"
#include "policies/learned/features.hpp"
#include "policies/learned/training.hpp"
#include "policies/learned/with_scip.hpp"
#include "policies/queue.hpp"
#include "policies/registry.hpp"
#include "policies/residents.hpp"

namespace larder::policies {
namespace {

constexpr std::size_t kGaps = 31;
constexpr std::size_t kCounts = 10;
// Age and size, then the gaps and the counts.
constexpr std::size_t kFeatures = 2 + kGaps + kCounts;
using Row = std::array<ml::Code, kFeatures>;

struct Record {
  void on_request(std::uint64_t now) {
    if (last_request != 0) gaps.push(now - last_request);
    counts.push(now - last_request);
    last_request = now;
  }

  // The age is left for the caller.
  Row row() const {
    Row row{0, size};
    std::ranges::copy(counts.codes(), std::ranges::copy(gaps.codes(), row.begin() + 2).out);
    return row;
  }

  std::uint64_t last_request = 0;
  FadingCounts<kCounts, 10, 1> counts;
  Gaps<kGaps> gaps;
  ml::Code size = 0;
};

struct Sample {
  Row row;
  float log_wait;
};

struct Model {
  static constexpr std::uint32_t kLayout = 1;
  void write(ml::ModelWriter& writer) const { forest.write(writer); }
  static Model read(ml::ModelReader& reader) { return {ml::Forest::read(reader, kFeatures)}; }
  std::uint64_t memory_bytes() const { return forest.memory_bytes(); }

  ml::Forest forest;
};

class LrbLearner final : public ml::Learner<Sample, Model> {
 public:
  LrbLearner(const Context& context, Parameters& parameters)
      : batch_(parameters.whole_number("batch", 1 << 17, 256, 1 << 22)), seed_(context.seed) {
    ml::load_xgboost();
  }

  void absorb(const Sample& sample) override {
    if (!due()) examples_.add(sample.row, sample.log_wait);
  }
  bool due() const override { return examples_.rows() >= batch_; }
  std::optional<Model> train(ml::Pacer& pacer) override {
    const ml::Examples batch = std::exchange(examples_, ml::Examples(kFeatures));
    return Model{ml::boost_trees(
        batch, {.learning_rate = 0.1, .feature_share = 0.8, .seed = seed_++}, pacer)};
  }
  std::uint64_t memory_bytes() const override { return examples_.memory_bytes(); }

 private:
  std::uint64_t batch_;
  std::uint64_t seed_;
  ml::Examples examples_{kFeatures};
};

class Lrb : public QueuePolicy {
 public:
  Lrb(const Context& context, Parameters& parameters)
      : weighs_size_(context.objective != Objective::bytes),
        random_(context.seed),
        history_(parameters.whole_number("window", 8, 1, 1024)),
        trainer_(std::make_unique<LrbLearner>(context, parameters),
                 trainer_options(context, parameters)) {}

  void on_hit(Entry& entry, const Access& /*access*/) override {
    Record& record = history_.at(entry.key);
    on_request(record, entry.size);
    residents_[entry] = {record.last_request, record.row()};
    entry.queue = kRanked;
    queue_.move_to_front(entry);
  }

  void on_miss(ObjectKey key, std::uint64_t size, const Access& /*access*/) override {
    on_request(history_.touch(key), size);
    history_.trim([this](const Record& record) { on_forget(record); });
  }

  Entry& evict(const Access& /*access*/) override {
    Entry& oldest = *queue_.back();
    const bool plain = trainer_.model() == nullptr || oldest.queue == kDemoted ||
                       static_cast<double>(now_ - residents_[oldest].last_request) > window_;
    Entry& victim = plain ? oldest : longest_wait(trainer_.model()->forest);
    on_remove(victim);
    return victim;
  }

  void on_insert(Entry& entry, const Access& /*access*/) override {
    Record& record = history_.hold(entry.key);
    if (record.last_request == 0) record.on_request(now_);
    record.size = ml::encode(entry.size);
    residents_.add(entry, {record.last_request, record.row()});
    entry.queue = kRanked;
    queue_.push_front(entry);
  }

  void on_restore(Entry& entry, const Access& access) override { Lrb::on_insert(entry, access); }

  void on_remove(Entry& entry) override {
    queue_.remove(entry);
    residents_.remove(entry);
    history_.release(entry.key);
  }

  void reserve(std::uint64_t residents) override {
    history_.reserve(residents);
    residents_.reserve(residents);
  }
  std::uint64_t memory_bytes() const override {
    return history_.memory_bytes() + residents_.memory_bytes() + trainer_.memory_bytes();
  }
  std::vector<Gauge> gauges() const override { return trainer_gauges(trainer_.stats()); }

 protected:
  void demote(Entry& entry) {
    entry.queue = kDemoted;
    queue_.remove(entry);
    queue_.push_back(entry);
  }
  std::uint64_t residents() const { return residents_.count(); }

 private:
  static constexpr std::uint8_t kRanked = 0;
  static constexpr std::uint8_t kDemoted = 1;
  static constexpr double kUnbounded = std::numeric_limits<double>::infinity();

  struct State {
    std::uint64_t last_request;
    Row row;
  };

  void on_request(Record& record, std::uint64_t size) {
    ++now_;
    trainer_.tick();
    label(record, [](std::uint64_t wait) { return static_cast<float>(wait); });
    record.on_request(now_);
    if (size != 0) record.size = ml::encode(size);
  }

  // The paper gives an object that leaves the window a wait of twice the window.
  void on_forget(const Record& record) {
    const auto idle = static_cast<double>(now_ - record.last_request);
    window_ = window_ == kUnbounded ? idle : window_ + (idle - window_) / 256;
    label(record, [&](std::uint64_t /*wait*/) { return static_cast<float>(2 * window_); });
  }

  // The paper marks one known object at each request, and labels the marks when its idle spell
  // ends. Drawing as many moments from the spell at its end is the same, with nothing to store.
  template <typename Wait>
  void label(const Record& record, Wait wait_of) {
    constexpr std::uint64_t kMostMarks = 64;
    if (record.last_request == 0 || record.size == 0) return;
    const std::uint64_t idle = now_ - record.last_request;
    const std::uint64_t marks = (idle + random_.below(history_.count())) / history_.count();
    if (marks == 0) return;
    Row row = record.row();
    for (std::uint64_t i = 0; i < std::min(marks, kMostMarks); ++i) {
      const std::uint64_t age = random_.below(idle);
      row[0] = ml::encode(age);
      trainer_.add({row, std::log1p(wait_of(idle - age))});
    }
  }

  Entry& longest_wait(const ml::Forest& forest) {
    std::array<Entry*, ml::kBatchRows> sample{};
    for (std::size_t i = 0; i < sample.size(); ++i) {
      const auto& [entry, state] = residents_.sample(random_);
      sample[i] = entry;
      columns_[0][i] = ml::encode(now_ - state.last_request);
#pragma GCC unroll 64
      for (std::size_t f = 1; f < kFeatures; ++f) columns_[f][i] = state.row[f];
    }
    ml::BatchScores waits;
    trainer_.meter().run(sample.size(), [&] { forest.score(columns_, sample.size(), waits); });
    if (weighs_size_) {
      constexpr float kLogPerCode = std::numbers::ln2_v<float> / 8;
      for (std::size_t i = 0; i < waits.size(); ++i) {
        waits[i] += kLogPerCode * static_cast<float>(columns_[1][i]);
      }
    }
    return *sample[std::ranges::max_element(waits) - waits.begin()];
  }

  std::array<ml::Column, kFeatures> columns_{};
  bool weighs_size_;
  Random random_;
  std::uint64_t now_ = 1;
  double window_ = kUnbounded;  // In requests.
  History<Record> history_;
  Residents<State> residents_;
  ml::Trainer<Sample, Model> trainer_;
};

}  // namespace

std::unique_ptr<Policy> make_lrb(const Context& context, Parameters& parameters) {
  return std::make_unique<Lrb>(context, parameters);
}

std::unique_ptr<Policy> make_lrb_scip(const Context& context, Parameters& parameters) {
  return std::make_unique<WithScip<Lrb>>(context, parameters);
}

}  // namespace larder::policies
