#include "policies/learned/lhr_learner.hpp"

#include <cmath>

#include "ml/boosting.hpp"
#include "policies/learned/hro.hpp"
#include "policies/residents.hpp"

namespace larder::policies::lhr {
namespace {

constexpr std::size_t kFeatures = std::tuple_size_v<Row>;

// A window of requests. One that outgrows kMostRequests keeps only a sample of the keys, and
// stands for a cache that is smaller in proportion.
class Window {
 public:
  explicit Window(std::uint64_t capacity) : capacity_(capacity) {}

  void add(const Sample& sample) {
    if (requests_.size() >= kMostRequests) halve();
    // An object that can never be stored must not end a window all by itself.
    if (mix(sample.key) > most_hash_ || sample.size > capacity_) return;
    requests_.push_back({sample, hro_.add(sample.key, sample.size)});
  }

  bool complete(double cache_sizes) const {
    if (requests_.size() >= kMostRequests && hro_.objects().size() < kLeastObjects) return true;
    return requests_.size() >= kLeastRequests && static_cast<double>(hro_.distinct_bytes()) >=
                                                     cache_sizes * static_cast<double>(capacity_);
  }

  double zipf_exponent() const { return hro_.zipf_exponent(); }

  // An object's rate is estimated from its gaps in the window, so one request gives next to none.
  ml::Examples label() const {
    constexpr double kLoneRequest = 0.1;
    std::vector<double> worth;
    for (const auto& [size, requests] : hro_.objects()) {
      worth.push_back((requests - 1 + kLoneRequest) / static_cast<double>(size));
    }
    const std::vector<float> held = hro_.shares_held(capacity_, worth);
    ml::Examples examples(kFeatures);
    for (const Request& request : requests_) examples.add(request.sample.row, held[request.object]);
    return examples;
  }

  std::vector<float> probabilities(const Model& model) const {
    std::vector<float> all;
    all.reserve(requests_.size());
    for (const Request& request : requests_) all.push_back(model.probability(request.sample.row));
    return all;
  }

  // Replays LHR on the window. The first half warms the cache, and the second is counted.
  double hit_ratio(const std::vector<float>& probabilities, float threshold) const {
    std::vector<Entry> entries(hro_.objects().size());
    Residents<Standing> residents;
    Random random(0);
    std::uint64_t used = 0;
    std::uint64_t hits = 0;
    for (std::uint64_t now = 0; now < requests_.size(); ++now) {
      Entry& entry = entries[requests_[now].object];
      const std::uint64_t size = requests_[now].sample.size;
      const Standing standing(probabilities[now], threshold, size, now);
      if (entry.size != 0) {
        residents[entry] = standing;
        hits += now >= requests_.size() / 2 ? 1 : 0;
        continue;
      }
      if (standing.candidate && size > capacity_ - used) continue;
      while (size > capacity_ - used) {
        Entry& victim = residents.least_of_sample(
            kEvictionSamples / 2, random, [&](const auto& row) { return row.state.worth(now); });
        residents.remove(victim);
        used -= std::exchange(victim.size, 0);
      }
      residents.add(entry, standing);
      used += entry.size = size;
    }
    return 2 * static_cast<double>(hits) / static_cast<double>(requests_.size());
  }

  std::uint64_t memory_bytes() const {
    return requests_.capacity() * sizeof(Request) + hro_.memory_bytes();
  }

 private:
  static constexpr std::size_t kLeastRequests = 2048;
  static constexpr std::size_t kMostRequests = 1 << 17;
  static constexpr std::size_t kLeastObjects = 8192;

  struct Request {
    Sample sample;
    std::uint32_t object;
  };

  void halve() {
    const std::vector<Request> all = std::exchange(requests_, {});
    hro_ = {};
    most_hash_ /= 2;
    capacity_ /= 2;
    for (const Request& request : all) add(request.sample);
  }

  std::uint64_t capacity_;
  std::uint64_t most_hash_ = UINT64_MAX;
  std::vector<Request> requests_;
  HroWindow hro_;
};

class LhrLearner final : public ml::Learner<Sample, Model> {
 public:
  LhrLearner(const Context& context, Parameters& parameters)
      : capacity_(context.capacity),
        cache_sizes_(parameters.number("window", HroWindow::kCacheSizes, 1, 1024)),
        tunes_(parameters.flag("tune", true)),
        detects_(parameters.flag("detect", true)),
        epsilon_(parameters.number("epsilon", 0.002, 0, 10)),
        threshold_(static_cast<float>(parameters.number("threshold", 0.5, 0, 1))) {
    ml::load_xgboost();
  }

  void absorb(const Sample& sample) override {
    if (!due()) window_.add(sample);
  }
  bool due() const override { return window_.complete(cache_sizes_); }

  std::optional<Model> train(ml::Pacer& pacer) override {
    const Window window = std::exchange(window_, Window(capacity_));
    // Against the last training and not the last window, so that a slow drift is noticed too.
    const double exponent = window.zipf_exponent();
    if (detects_ && exponent_ && std::abs(exponent - *exponent_) < epsilon_) return std::nullopt;

    const ml::BoostingOptions boosting{.trees = 16, .min_child_weight = 16, .bins = 64};
    Model model{ml::boost_trees(window.label(), boosting, pacer), threshold_};
    if (tunes_) model.threshold = threshold_ = best_threshold(window, model, pacer);
    exponent_ = exponent;
    return model;
  }

  void resume(const Model& model) override {
    if (tunes_) threshold_ = model.threshold;
  }
  std::uint64_t memory_bytes() const override { return window_.memory_bytes(); }

 private:
  // Section 5.2.3 of the paper.
  float best_threshold(const Window& window, const Model& model, ml::Pacer& pacer) const {
    constexpr double kLeastGain = 0.002;
    const std::vector<float> probabilities = window.probabilities(model);
    const auto step = [&](float by) {
      return std::clamp(std::round(10 * threshold_ + by) / 10, 0.0F, 1.0F);
    };
    std::vector<float> tried{threshold_};
    float best = threshold_;
    double to_beat = window.hit_ratio(probabilities, threshold_) + kLeastGain;
    for (const float threshold : {0.0F, 0.5F, step(-1), step(1)}) {
      if (std::ranges::count(tried, threshold) > 0) continue;
      tried.push_back(threshold);
      pacer.rest();
      if (const double ratio = window.hit_ratio(probabilities, threshold); ratio > to_beat) {
        best = threshold;
        to_beat = ratio;
      }
    }
    return best;
  }

  std::uint64_t capacity_;
  double cache_sizes_;
  bool tunes_;
  bool detects_;
  double epsilon_;
  float threshold_;
  std::optional<double> exponent_;
  Window window_{capacity_};
};

}  // namespace

void Model::write(ml::ModelWriter& writer) const {
  forest.write(writer);
  writer.put(threshold);
}

Model Model::read(ml::ModelReader& reader) {
  Model model{ml::Forest::read(reader, kFeatures), reader.get<float>()};
  if (!(model.threshold >= 0 && model.threshold <= 1)) {
    throw ml::ModelError("its threshold is not a probability");
  }
  return model;
}

std::unique_ptr<ml::Learner<Sample, Model>> make_learner(const Context& context,
                                                         Parameters& parameters) {
  return std::make_unique<LhrLearner>(context, parameters);
}

}  // namespace larder::policies::lhr
