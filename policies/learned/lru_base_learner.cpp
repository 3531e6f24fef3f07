#include "policies/learned/lru_base_learner.hpp"

#include <absl/container/flat_hash_map.h>
#include <absl/container/node_hash_map.h>

#include <algorithm>

#include "ml/dqn.hpp"

namespace larder::policies::lru_base {
namespace {

constexpr Duration kDay = std::chrono::hours(24);
constexpr std::uint64_t kMostRegions = 24;

// The newest transitions.
class Replay {
 public:
  bool empty() const { return transitions_.empty(); }
  std::uint64_t memory_bytes() const { return transitions_.capacity() * sizeof(ml::Transition); }

  void add(const ml::Transition& transition) {
    if (transitions_.size() < kCapacity) return transitions_.push_back(transition);
    transitions_[oldest_++ % kCapacity] = transition;
  }

  void draw(std::span<ml::Transition> batch, Random& random) const {
    for (ml::Transition& each : batch) each = transitions_[random.below(transitions_.size())];
  }

 private:
  static constexpr std::size_t kCapacity = 1 << 15;

  std::vector<ml::Transition> transitions_;
  std::uint64_t oldest_ = 0;
};

// A recorded request, and the index of the next for the same object.
struct Request {
  Sample sample;
  std::uint64_t next = kNever;
};

// The agent's environment: a cache as much smaller than the real one as the sample of ids is. It
// stays warm from one recording to the next.
class Environment {
 public:
  Environment(std::uint64_t capacity, std::uint32_t scale, const RearOptions& rear, bool dense,
              std::uint64_t seed)
      : capacity_(capacity / scale), scale_(scale), dense_(dense), random_(seed), queue_(rear) {}

  std::uint32_t scale() const { return scale_; }
  std::uint64_t memory_bytes() const {
    return objects_.size() * (sizeof(Object) + 32) + queue_.memory_bytes();
  }

  // Starts on a recording, which must outlive the calls of `play`.
  void begin(std::vector<Request>& recording) {
    absl::flat_hash_map<ObjectKey, std::uint64_t> next;
    for (std::uint64_t i = recording.size(); i-- > 0;) {
      auto& following = next.try_emplace(recording[i].sample.key, kNever).first->second;
      recording[i].next = std::exchange(following, i);
    }
    for (auto& [key, object] : objects_) object.next = next.contains(key) ? next[key] : kNever;
    recording_ = recording;
    index_ = 0;
    totals_.fade();
    pending_.clear();
    key_steps_ = {};
  }

  bool finished() const { return index_ == recording_.size(); }

  void play(std::size_t requests, const ml::Network& agent, Replay& replay) {
    for (; requests > 0 && !finished(); --requests, ++index_, ++now_) {
      const auto& [sample, next] = recording_[index_];
      const auto found = objects_.find(sample.key);
      totals_.count(sample.size, found == objects_.end());
      if (found != objects_.end()) remove(found->second.entry);
      if (sample.size > capacity_) continue;
      while (sample.size > capacity_ - queue_.queue().bytes()) {
        if (queue_.next_victim() == nullptr) act(sample.reuse, agent, replay);
        remove(*queue_.next_victim());
      }
      Object& object =
          objects_[sample.key] = {{.key = sample.key, .size = sample.size}, now_, next};
      queue_.push_front(object.entry, sample.reuse);
    }
  }

 private:
  static constexpr double kExploration = 0.1;
  static constexpr float kDiscount = 0.5;
  static constexpr double kLargestReward = 8;

  struct Object {
    Entry entry;
    std::uint64_t last_request;
    std::uint64_t next;
  };

  struct Totals {
    void count(std::uint64_t size, bool missed) {
      requests += 1;
      bytes += static_cast<double>(size);
      misses += missed ? 1 : 0;
      missed_bytes += missed ? static_cast<double>(size) : 0;
    }
    void fade() {
      for (double* total : {&requests, &bytes, &misses, &missed_bytes, &losses, &room}) *total /= 2;
    }

    double requests = 1;
    double bytes = 1;
    double misses = 1;
    double missed_bytes = 1;
    // Of the dense reward.
    double losses = 0;
    double room = 1;
  };

  void remove(Entry& entry) {
    queue_.remove(entry);
    objects_.erase(ObjectKey{entry.key});
  }

  void act(const Reuse& request, const ml::Network& agent, Replay& replay) {
    queue_.look(request.last_request, request.last_time, scale_);
    const auto features = queue_.features();
    scores_.resize(features.size());
    agent.score(features, scores_);
    auto doomed = queue_.doom(scores_);
    settle_last_step({features[doomed.front()], features[doomed.back()]}, replay);

    if (random_.uniform() < kExploration) {
      for (float& score : scores_) score = static_cast<float>(random_.uniform());
      doomed = queue_.doom(scores_);
    }
    for (const std::uint32_t victim : doomed) {
      consider(victim);
      // The recording also tells what any other choice would have earned.
      if (dense_) consider(random_.below(features.size()));
    }
  }

  void consider(std::size_t candidate) {
    const std::optional<double> reward = dense_ ? dense_reward(candidate) : 0;
    if (reward) pending_.push_back({queue_.features()[candidate], clip(*reward)});
  }

  // The paper's reward waits for the miss ratios at the next step, and every step for its state.
  void settle_last_step(const decltype(ml::Transition::next_actions)& next, Replay& replay) {
    using Outcome = KeyStepReward::Outcome;
    const auto [reward, outcome] =
        key_steps_.step({totals_.missed_bytes / totals_.bytes, totals_.misses / totals_.requests});
    if (!dense_ && outcome == Outcome::setback) pending_.clear();
    for (ml::Transition& transition : pending_) {
      // One request moves a ratio by one part in so many, which is too little for a network.
      if (!dense_) transition.reward = clip(reward * totals_.misses / 16);
      transition.discount = outcome == Outcome::key_step ? 0 : kDiscount;
      transition.next_actions = next;
      replay.add(transition);
    }
    pending_.clear();
  }

  // The room that evicting frees, at the going price, less the miss if the object comes back
  // within another pass through the queue. A miss counts equally in both ratios. Nothing when the
  // recording ends too soon to tell.
  std::optional<double> dense_reward(std::size_t candidate) {
    const std::uint64_t pass = now_ - objects_.at(queue_.candidates().back()->key).last_request;
    const std::uint64_t horizon = std::min(pass, recording_.size() / 4);
    if (index_ + horizon >= recording_.size()) return std::nullopt;

    const Object& object = objects_.at(queue_.candidates()[candidate]->key);
    const auto size = static_cast<double>(object.entry.size);
    const std::uint64_t wait = object.next - index_;
    const double loss =
        wait <= horizon ? (1 + size * totals_.misses / totals_.missed_bytes) / 2 : 0;
    const double room = size * static_cast<double>(std::min(wait, horizon));
    totals_.losses += loss;
    totals_.room += room;
    return room * totals_.losses / totals_.room - loss;
  }

  static float clip(double reward) {
    return static_cast<float>(std::clamp(reward, -kLargestReward, kLargestReward));
  }

  std::uint64_t capacity_;
  std::uint32_t scale_;
  bool dense_;
  Random random_;
  absl::node_hash_map<ObjectKey, Object> objects_;
  RearQueue queue_;
  std::span<const Request> recording_;
  std::uint64_t index_ = 0;
  std::uint64_t now_ = 0;
  Totals totals_;
  KeyStepReward key_steps_;
  std::vector<float> scores_;
  std::vector<ml::Transition> pending_;
};

class LruBaseLearner final : public ml::Learner<Sample, Model> {
 public:
  LruBaseLearner(const Context& context, Parameters& parameters, const RearOptions& rear,
                 const Regions& regions)
      : capacity_(context.capacity),
        rear_(rear),
        regions_(regions),
        dense_(parameters.choice("reward", {"dense", "paper"}) == "dense"),
        largest_batch_(parameters.whole_number("batch", 1 << 16, kFirstBatch, 1 << 22)),
        random_(context.seed),
        agent_(ml::Network::untrained(context.seed)) {}

  void absorb(const Sample& sample) override {
    if (due()) return;
    if (!recording_.empty() && sample.scale != recording_.back().sample.scale) recording_.clear();
    const std::uint32_t region = regions_.at(sample.reuse.last_time);
    // A quiet region is not worth a training, and runs on into the next.
    region_ended_ = region != region_ && recording_.size() >= kFirstBatch;
    if (!region_ended_) region_ = region;
    recording_.push_back({sample});
  }

  bool due() const override { return region_ended_ || recording_.size() >= batch_; }

  std::optional<Model> train(ml::Pacer& pacer) override {
    std::vector<Request> recording = std::exchange(recording_, {});
    region_ended_ = false;
    batch_ = std::min(2 * batch_, largest_batch_);

    const std::uint32_t scale = recording.back().sample.scale;
    if (!environment_ || environment_->scale() != scale) {
      environment_.emplace(capacity_, scale, rear_, dense_, random_.next());
    }
    // Held here meanwhile, so that after a failure the next training starts from the last good
    // weights.
    auto dqn = dqn_ ? std::move(dqn_) : module_.make(agent_);
    for (environment_->begin(recording); !environment_->finished();) {
      for (int part = 0; part < 8; ++part) {
        pacer.rest();
        environment_->play(kRequestsPerRound / 8, agent_, replay_);
      }
      if (!replay_.empty()) learn(*dqn, pacer);
    }
    dqn_ = std::move(dqn);
    if (replay_.empty()) return std::nullopt;
    model_.networks.insert_or_assign(region_, agent_);
    model_.newest = region_;
    return model_;
  }

  void resume(const Model& model) override {
    model_ = model;
    agent_ = model.networks.at(model.newest);
    rounds_ = kEagerRounds;
  }

  std::uint64_t memory_bytes() const override {
    return recording_.capacity() * sizeof(Request) + replay_.memory_bytes() +
           model_.memory_bytes() + (environment_ ? environment_->memory_bytes() : 0);
  }

 private:
  static constexpr std::uint64_t kFirstBatch = 2048;
  static constexpr std::size_t kRequestsPerRound = 4096;
  // The first rounds take more and longer steps, to leave the random start behind.
  static constexpr int kEagerRounds = 4;

  void learn(ml::Dqn& dqn, ml::Pacer& pacer) {
    const bool eager = rounds_ < kEagerRounds;
    rounds_ += eager ? 1 : 0;
    std::vector<ml::Transition> batch(128);
    for (int step = 0; step < (eager ? 64 : 16); ++step) {
      pacer.rest();
      replay_.draw(batch, random_);
      dqn.learn(batch, eager ? 1e-3 : 2e-4);
    }
    dqn.update_target();
    agent_ = ml::Network(dqn.weights());
  }

  std::uint64_t capacity_;
  RearOptions rear_;
  Regions regions_;
  bool dense_;
  std::uint64_t largest_batch_;
  std::uint64_t batch_ = kFirstBatch;
  Random random_;

  std::vector<Request> recording_;
  std::uint32_t region_ = 0;
  bool region_ended_ = false;

  ml::DqnModule module_;
  std::unique_ptr<ml::Dqn> dqn_;
  ml::Network agent_;
  int rounds_ = 0;
  std::optional<Environment> environment_;
  Replay replay_;
  Model model_;
};

}  // namespace

Regions::Regions(Parameters& parameters)
    : count_(static_cast<std::int64_t>(parameters.whole_number("regions", 4, 1, kMostRegions))),
      start_(std::chrono::hours(parameters.whole_number("start", 0, 0, 23))) {}

std::uint32_t Regions::at(Time time) const {
  const Duration of_day = (time.time_since_epoch() % kDay - start_ + 2 * kDay) % kDay;
  return static_cast<std::uint32_t>(of_day * count_ / kDay);
}

void Model::write(ml::ModelWriter& writer) const {
  writer.put(newest);
  writer.put(static_cast<std::uint32_t>(networks.size()));
  for (const auto& [region, network] : networks) {
    writer.put(region);
    writer.put_all(network.weights());
  }
}

Model Model::read(ml::ModelReader& reader) {
  Model model{.newest = reader.get<std::uint32_t>()};
  for (auto left = reader.get<std::uint32_t>(); left > 0; --left) {
    const auto region = reader.get<std::uint32_t>();
    model.networks.emplace(region, reader.get_all<float>());
  }
  if (!model.networks.contains(model.newest)) throw ml::ModelError("it lacks its newest network");
  return model;
}

KeyStepReward::Step KeyStepReward::step(Ratios now) {
  constexpr double kAlpha = 0.4;
  constexpr double kBeta = 0.4;
  constexpr double kGamma = 0.2;
  const Ratios last = std::exchange(last_, now);
  if (!start_) {
    start_ = now;
    return {0, Outcome::go_on};
  }
  const auto fall = [](double from, double to) { return (from - to) / from; };
  const double bytes = fall(last.bytes, now.bytes);
  const double objects = fall(last.objects, now.objects);
  const double reward = kAlpha * fall(start_->bytes, now.bytes) / (1 - bytes) +
                        kBeta * fall(start_->objects, now.objects) / (1 - objects) +
                        kGamma * (bytes - objects);
  if (reward >= 0 && bytes <= objects) return {reward, Outcome::go_on};
  start_ = now;
  return {reward, reward < 0 ? Outcome::setback : Outcome::key_step};
}

std::unique_ptr<ml::Learner<Sample, Model>> make_learner(const Context& context,
                                                         Parameters& parameters,
                                                         const RearOptions& rear,
                                                         const Regions& regions) {
  return std::make_unique<LruBaseLearner>(context, parameters, rear, regions);
}

}  // namespace larder::policies::lru_base
