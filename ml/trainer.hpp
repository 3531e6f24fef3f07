#pragma once

#include <atomic>
#include <boost/lockfree/spsc_queue.hpp>
#include <cstdint>
#include <filesystem>
#include <memory>
#include <optional>
#include <string>
#include <utility>

#include "base/log.hpp"
#include "ml/inference_meter.hpp"
#include "ml/model_file.hpp"
#include "ml/side_thread.hpp"

namespace larder::ml {

// Turns samples into models. A Model has `write(ModelWriter&)`, a static `read(ModelReader&)` that
// throws ModelError, `memory_bytes()`, and a `kLayout` that rises when saved models lose their
// meaning. A learner is used by one thread at a time, and shares nothing with its policy.
template <typename Sample, typename Model>
class Learner {
 public:
  virtual ~Learner() = default;

  // Must keep its memory bounded however long `train` is put off.
  virtual void absorb(const Sample& sample) = 0;
  virtual bool due() const = 0;
  // Nothing when the present model will do. Even if it throws, it must no longer be due.
  virtual std::optional<Model> train(Pacer& pacer) = 0;
  // Hears of the model that an earlier run saved, before any sample.
  virtual void resume(const Model& /*model*/) {}
  virtual std::uint64_t memory_bytes() const = 0;
};

struct TrainerOptions {
  std::string name;  // For the log.
  // Without a side thread, training runs inside `add`, and its model takes effect `delay` requests
  // later, so that a simulation repeats exactly.
  bool side_thread = false;
  std::uint64_t delay = 1000;
  double cpu_share = 0.25;
  std::size_t queue_samples = 1 << 16;
  std::filesystem::path model_file;  // Empty keeps nothing between runs.
  const Clock* clock = &system_clock();
};

struct TrainerStats {
  bool side_thread = false;
  std::optional<Duration> model_age;  // Nothing when there is no model.
  bool training = false;
  Duration training_time{0};  // CPU time, in all.
  std::uint64_t swaps = 0;
  std::uint64_t failures = 0;
  std::uint64_t dropped_samples = 0;
  double inference_seconds = 0;  // For one object.
};

// Carries samples from a policy to its learner, and models back. The policy's side never waits and
// never sees a failure: samples are dropped when the queue is full, and the last good model stays.
// Its methods are for the policy alone, under the host's lock.
template <typename Sample, typename Model>
class Trainer {
 public:
  Trainer(std::unique_ptr<Learner<Sample, Model>> learner, TrainerOptions options)
      : learner_(std::move(learner)), options_(std::move(options)) {
    if (!options_.model_file.empty()) load();
    if (!options_.side_thread) return;
    queue_.emplace(options_.queue_samples);
    thread_.emplace(options_.cpu_share, [this](Pacer& pacer) { take_turn(pacer); });
  }

  ~Trainer() {
    thread_.reset();
    save();
    delete mailbox_.load();
  }

  Trainer(const Trainer&) = delete;
  Trainer& operator=(const Trainer&) = delete;

  // Call once for each request. True when it has swapped a new model in.
  bool tick() {
    if (++requests_ < swap_at_ || mailbox_.load(std::memory_order_relaxed) == nullptr) return false;
    current_.reset(mailbox_.exchange(nullptr));
    ++swaps_;
    return true;
  }

  void add(const Sample& sample) {
    if (queue_) {
      if (!queue_->push(sample)) ++dropped_samples_;
      return;
    }
    learner_->absorb(sample);
    if (learner_->due() && mailbox_.load(std::memory_order_relaxed) == nullptr) {
      Pacer unpaced;
      train(unpaced);
      swap_at_ = requests_ + options_.delay;
    }
  }

  // Null until there is one. Valid until the next `tick`.
  const Model* model() const { return current_ ? &current_->model : nullptr; }
  InferenceMeter& meter() { return meter_; }

  TrainerStats stats() const {
    return {.side_thread = options_.side_thread,
            .model_age = current_ ? std::optional(options_.clock->now() - current_->trained_at)
                                  : std::nullopt,
            .training = training_,
            .training_time = Duration(training_time_),
            .swaps = swaps_,
            .failures = failures_,
            .dropped_samples = dropped_samples_,
            .inference_seconds = meter_.seconds_per_object()};
  }

  // Leaves out what a library holds while it trains.
  std::uint64_t memory_bytes() const {
    return (current_ ? current_->model.memory_bytes() : 0) +
           (queue_ ? options_.queue_samples * sizeof(Sample) + learner_memory_
                   : learner_->memory_bytes());
  }

 private:
  struct Trained {
    Model model;
    Time trained_at;
  };

  static constexpr Duration kSaveInterval = std::chrono::seconds(10);

  void take_turn(Pacer& pacer) {
    for (std::size_t taken = 0; taken < options_.queue_samples && !learner_->due(); ++taken) {
      if (!queue_->consume_one([this](const Sample& sample) { learner_->absorb(sample); })) break;
    }
    learner_memory_ = learner_->memory_bytes();
    if (learner_->due()) train(pacer);
    if (options_.clock->monotonic() >= next_save_) save();
  }

  void train(Pacer& pacer) {
    const Duration start = thread_cpu_time();
    training_ = true;
    try {
      if (auto model = learner_->train(pacer)) publish(std::move(*model));
    } catch (const std::exception& error) {
      ++failures_;
      log::warning("{}: training failed, so the policy goes on as it was: {}", options_.name,
                   error.what());
    }
    training_ = false;
    training_time_ += (thread_cpu_time() - start).count();
  }

  void publish(Model model) {
    const Time now = options_.clock->now();
    if (!options_.model_file.empty()) {
      ModelWriter writer;
      model.write(writer);
      unsaved_ = SavedModel{now, writer.bytes()};
    }
    delete mailbox_.exchange(new Trained{std::move(model), now});
  }

  void load() {
    try {
      const auto saved = load_model(options_.model_file, Model::kLayout);
      if (!saved) return;
      ModelReader reader(saved->payload);
      auto loaded = std::make_unique<Trained>(Trained{Model::read(reader), saved->trained_at});
      learner_->resume(loaded->model);
      current_ = std::move(loaded);
    } catch (const ModelError& error) {
      ++failures_;
      log::warning("{}: ignoring {}, and learning afresh: {}", options_.name,
                   options_.model_file.string(), error.what());
    }
  }

  void save() {
    if (!unsaved_) return;
    try {
      save_model(options_.model_file, Model::kLayout, *unsaved_);
    } catch (const ModelError& error) {
      ++failures_;
      log::warning("{}: cannot save {}: {}", options_.name, options_.model_file.string(),
                   error.what());
    }
    unsaved_.reset();
    next_save_ = options_.clock->monotonic() + kSaveInterval;
  }

  // The side thread's, while it runs.
  std::unique_ptr<Learner<Sample, Model>> learner_;
  std::optional<SavedModel> unsaved_;
  Duration next_save_{0};

  // The policy's.
  std::unique_ptr<const Trained> current_;
  InferenceMeter meter_;
  std::uint64_t requests_ = 0;
  std::uint64_t swap_at_ = 0;
  std::uint64_t swaps_ = 0;
  std::uint64_t dropped_samples_ = 0;

  // Shared. Whoever takes a model out of the mailbox owns it.
  const TrainerOptions options_;
  std::optional<boost::lockfree::spsc_queue<Sample>> queue_;
  std::atomic<const Trained*> mailbox_ = nullptr;
  std::atomic<bool> training_ = false;
  std::atomic<Duration::rep> training_time_ = 0;
  std::atomic<std::uint64_t> failures_ = 0;
  std::atomic<std::uint64_t> learner_memory_ = 0;
  std::optional<SideThread> thread_;
};

}  // namespace larder::ml
