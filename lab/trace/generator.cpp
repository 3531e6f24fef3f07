#include "lab/trace/generator.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <numbers>
#include <random>

#include "base/hash.hpp"
#include "base/text.hpp"
#include "lab/trace/names.hpp"

namespace larder::trace {
namespace {

using Pattern = Workload::Pattern;

constexpr auto kPatterns =
    std::to_array<std::string_view>({"zipf", "scan", "loop", "burst", "reversal", "shift"});
constexpr auto kSizes =
    std::to_array<std::string_view>({"fixed", "uniform", "lognormal", "pareto"});

// The standard fixes mt19937_64's output but not that of its distributions.
double uniform(std::mt19937_64& random) {
  return static_cast<double>(random() >> 11) * 0x1p-53;
}

// Ranks from 0, in constant time and memory, after Hörmann and Derflinger, "Rejection-inversion to
// generate variates from monotone discrete distributions". Abseil's needs an exponent above 1.
class Zipf {
 public:
  Zipf(std::uint64_t objects, double alpha)
      : objects_(static_cast<double>(objects)),
        alpha_(alpha),
        low_(area(1.5) - 1),
        high_(area(objects_ + 0.5)),
        sure_(2 - inverse_area(area(2.5) - std::pow(2, -alpha))) {}

  std::uint64_t draw(std::mt19937_64& random) const {
    while (true) {
      const double point = high_ + uniform(random) * (low_ - high_);
      const double x = inverse_area(point);
      const double rank = std::clamp(std::floor(x + 0.5), 1.0, objects_);
      if (rank - x <= sure_ || point >= area(rank + 0.5) - std::pow(rank, -alpha_)) {
        return static_cast<std::uint64_t>(rank) - 1;
      }
    }
  }

 private:
  bool is_harmonic() const { return std::abs(1 - alpha_) < 1e-6; }
  // Under x^-alpha, from 1 to x.
  double area(double x) const {
    return is_harmonic() ? std::log(x) : (std::pow(x, 1 - alpha_) - 1) / (1 - alpha_);
  }
  double inverse_area(double area) const {
    if (is_harmonic()) return std::exp(area);
    return std::pow(std::max(0.0, 1 + area * (1 - alpha_)), 1 / (1 - alpha_));
  }

  double objects_, alpha_, low_, high_, sure_;
};

double normal_quantile(double probability) {
  double x = 0;
  for (int step = 0; step < 16; ++step) {  // Newton's method, which closes in from one side.
    const double density = std::exp(-x * x / 2) / std::sqrt(2 * std::numbers::pi);
    x -= (std::erfc(-x / std::numbers::sqrt2) / 2 - probability) / density;
  }
  return x;
}

double size_over_median(Workload::Sizes sizes, double probability) {
  constexpr double kLognormalSigma = 1.5;
  constexpr double kParetoShape = 1.2;
  switch (sizes) {
    case Workload::Sizes::fixed:
      break;
    case Workload::Sizes::uniform:
      return 2 * probability;
    case Workload::Sizes::lognormal:
      return std::exp(kLognormalSigma * normal_quantile(probability));
    case Workload::Sizes::pareto:
      return std::pow(2 * (1 - probability), -1 / kParetoShape);
  }
  return 1;
}

using SizeQuantiles = std::array<std::uint64_t, 4096>;

SizeQuantiles size_quantiles(const Workload& workload) {
  SizeQuantiles quantiles{};
  for (std::size_t i = 0; i < quantiles.size(); ++i) {
    const double probability = (static_cast<double>(i) + 0.5) / quantiles.size();
    const double size =
        static_cast<double>(workload.size) * size_over_median(workload.sizes, probability);
    quantiles[i] = std::llround(std::clamp(size, 1.0, static_cast<double>(workload.max_size)));
  }
  return quantiles;
}

class Generator final : public Reader {
 public:
  explicit Generator(const Workload& workload)
      : workload_(workload),
        period_(workload.period > 0 ? workload.period
                                    : std::max<std::uint64_t>(1, workload.requests / 5)),
        sizes_(size_quantiles(workload)),
        zipf_(workload.objects, workload.alpha),
        random_(workload.seed) {}

  std::span<const Request> next() override {
    batch_.resize(std::min<std::uint64_t>(kBatchRequests, workload_.requests - made_));
    for (Request& request : batch_) {
      request.time =
          Time(Duration(std::llround(static_cast<double>(made_) * 1e6 / workload_.rate)));
      request.id = next_id();
      request.size = sizes_[hash64(request.id, workload_.seed) % sizes_.size()];
      ++made_;
    }
    return batch_;
  }

  std::optional<double> progress() const override {
    return static_cast<double>(made_) / static_cast<double>(workload_.requests);
  }

 private:
  static constexpr std::uint64_t kObjectsInBurst = 16;
  static constexpr auto kAlphaSteps = std::to_array({-0.2, 0.0, 0.2, 0.0});

  std::uint64_t next_id() {
    const std::uint64_t objects = workload_.objects;
    switch (workload_.pattern) {
      case Pattern::zipf:
        break;
      case Pattern::scan:
        if (is_scanning()) return objects + scanned_++;
        break;
      case Pattern::loop:
        return made_ % objects;
      case Pattern::burst:
        if (uniform(random_) >= workload_.share) break;
        return objects + phase() * kObjectsInBurst + random_() % kObjectsInBurst;
      case Pattern::reversal:
        if (phase() % 2 == 1) return objects - 1 - zipf_.draw(random_);
        break;
      case Pattern::shift:
        if (made_ % period_ != 0) break;
        zipf_ = Zipf(objects,
                     std::max(0.0, workload_.alpha + kAlphaSteps[phase() % kAlphaSteps.size()]));
        break;
    }
    return zipf_.draw(random_);
  }

  std::uint64_t phase() const { return made_ / period_; }
  bool is_scanning() const {
    return static_cast<double>(period_ - made_ % period_) <=
           workload_.share * static_cast<double>(period_);
  }

  Workload workload_;
  std::uint64_t period_;
  SizeQuantiles sizes_;
  Zipf zipf_;
  std::mt19937_64 random_;
  std::uint64_t made_ = 0;
  std::uint64_t scanned_ = 0;
  std::vector<Request> batch_;
};

class GeneratedSource final : public Source {
 public:
  explicit GeneratedSource(const Workload& workload) : workload_(workload) {}

  std::unique_ptr<Reader> open() const override { return std::make_unique<Generator>(workload_); }
  std::string name() const override {
    return fmt::format("generated {}", kPatterns.at(static_cast<std::size_t>(workload_.pattern)));
  }

 private:
  Workload workload_;
};

double number_between(std::string_view text, double least, double most) {
  if (const auto value = to_number(text, least, most)) return *value;
  throw UserError("'{}' is not a number from {} to {}", text, least, most);
}

std::uint64_t count_from(std::string_view text, double least) {
  const double value = number_between(text, least, 1e11);
  if (value != std::floor(value)) throw UserError("'{}' is not a whole number", text);
  return static_cast<std::uint64_t>(value);
}

std::uint64_t positive_size(std::string_view text) {
  const std::uint64_t size = parse_size(text);
  if (size == 0) throw UserError("an object has at least one byte");
  return size;
}

void set_parameter(Workload& workload, std::string_view name, std::string_view value) {
  enum class Key { requests, objects, alpha, sizes, size, max_size, rate, period, share, seed };
  constexpr auto kKeys =
      std::to_array<std::string_view>({"requests", "objects", "alpha", "sizes", "size", "max-size",
                                       "rate", "period", "share", "seed"});
  const Key key = parse_name<Key>("parameter", name, kKeys);
  try {
    if (key == Key::requests) workload.requests = count_from(value, 1);
    if (key == Key::objects) workload.objects = count_from(value, 1);
    if (key == Key::alpha) workload.alpha = number_between(value, 0, 10);
    if (key == Key::sizes) workload.sizes = parse_name<Workload::Sizes>("kind", value, kSizes);
    if (key == Key::size) workload.size = positive_size(value);
    if (key == Key::max_size) workload.max_size = positive_size(value);
    if (key == Key::rate) workload.rate = number_between(value, 0.1, 1e9);
    if (key == Key::period) workload.period = count_from(value, 1);
    if (key == Key::share) workload.share = number_between(value, 0, 1);
    if (key == Key::seed) workload.seed = count_from(value, 0);
  } catch (const UserError& error) {
    throw UserError("{}: {}", name, error.what());
  }
}

}  // namespace

Workload parse_workload(std::string_view text) {
  const auto take = [&text] {
    const std::string_view part = text.substr(0, text.find_first_of(":,"));
    text.remove_prefix(std::min(text.size(), part.size() + 1));
    return part;
  };
  Workload workload{.pattern = parse_name<Pattern>("pattern", take(), kPatterns)};
  while (!text.empty()) {
    const std::string_view part = take();
    const std::size_t equals = part.find('=');
    if (equals == std::string_view::npos) throw UserError("'{}' is not key=value", part);
    set_parameter(workload, part.substr(0, equals), part.substr(equals + 1));
  }
  if (workload.size > workload.max_size) throw UserError("size is above max-size: raise max-size");
  return workload;
}

std::unique_ptr<Source> generate(const Workload& workload) {
  return std::make_unique<GeneratedSource>(workload);
}

}  // namespace larder::trace
