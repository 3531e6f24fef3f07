#include "policies/lhd.hpp"

#include <bit>
#include <cmath>
#include <limits>

#include "policies/registry.hpp"

namespace larder::policies {
namespace {

constexpr double kExplorerShare = 0.01;
constexpr std::uint64_t kOneExplorerIn = 32;
// Explorers stay until this many times the age at which others are evicted.
constexpr double kExplorerLifetimes = 32;
constexpr float kDecay = 0.9F;
constexpr std::uint64_t kLeastRebuildInterval = 8192;
constexpr std::uint64_t kOldest = UINT32_MAX;

// Four buckets to each doubling of age.
std::size_t age_bucket(std::uint64_t age) {
  const std::uint64_t shifted = std::min(age, kOldest) + 4;
  const std::size_t shift = std::bit_width(shifted) - 3;
  return 4 * shift + ((shifted >> shift) & 3);
}

double bucket_width(std::size_t bucket) {
  return std::ldexp(1.0, static_cast<int>(bucket / 4));
}

}  // namespace

Lhd::Lhd(const Context& context, Parameters& parameters)
    : samples_(parameters.whole_number("samples", 64, 1, 4096)),
      most_explorer_bytes_(share_of(context.capacity, kExplorerShare)),
      random_(context.seed) {
  rebuild_model();
}

void Lhd::on_hit(Entry& entry, const Access& /*access*/) {
  tick();
  State& state = residents_[entry];
  bucket_of(state).hits += 1;

  // Class 0 has had no hit, and class 1 has had one. The others go by their last two gaps.
  const std::uint64_t gap = std::min(now_ - state.last_request, kOldest);
  const std::size_t by_gaps = 2 + std::bit_width(gap + state.last_gap) / 2;
  entry.queue = static_cast<std::uint8_t>(entry.queue == 0 ? 1 : std::min(by_gaps, kClasses - 1));
  state.object_class = entry.queue;
  state.last_gap = static_cast<std::uint32_t>(gap);
  state.last_request = now_;
  set_explorer(state, random_.below(kOneExplorerIn) == 0);
}

void Lhd::on_miss(ObjectKey /*key*/, std::uint64_t /*size*/, const Access& /*access*/) {
  tick();
}

Entry& Lhd::evict(const Access& /*access*/) {
  Entry& victim =
      residents_.least_of_sample(samples_, random_, [&](const auto& row) { return worth(row); });
  const State& state = residents_[victim];
  bucket_of(state).evictions += 1;
  if (!state.explorer) {
    const auto age = static_cast<double>(now_ - state.last_request);
    mean_eviction_age_ += (age - mean_eviction_age_) / 256;
  }
  Lhd::on_remove(victim);
  return victim;
}

void Lhd::on_insert(Entry& entry, const Access& /*access*/) {
  residents_.add(entry, {.last_request = now_, .size = entry.size, .object_class = entry.queue});
  set_explorer(residents_[entry], random_.below(kOneExplorerIn) == 0);
}

void Lhd::on_remove(Entry& entry) {
  set_explorer(residents_[entry], false);
  residents_.remove(entry);
}

void Lhd::on_resize(Entry& entry, std::uint64_t /*old_size*/) {
  set_explorer(residents_[entry], false);
  residents_[entry].size = entry.size;
}

void Lhd::on_restore(Entry& entry, const Access& access) {
  if (entry.queue >= kClasses) entry.queue = 0;
  ++now_;
  Lhd::on_insert(entry, access);
}

bool Lhd::walk(std::size_t steps, EntryVisitor visitor) {
  return residents_.walk(steps, [&](const auto& row) { return worth(row); }, visitor);
}

std::uint64_t Lhd::memory_bytes() const {
  return residents_.memory_bytes() + sizeof(model_);
}

void Lhd::tick() {
  if (++now_ >= next_rebuild_) rebuild_model();
}

// From the oldest age down: the hits still to come, over the time still to be spent. Each age also
// gets one imagined hit after a wait of its own length, which is LRU until there is evidence.
void Lhd::rebuild_model() {
  for (auto& ages : model_) {
    double hits = 0;
    double survivors = 0;
    double time = 0;
    for (std::size_t index = kAgeBuckets; index-- > 0;) {
      AgeBucket& bucket = ages[index];
      const double width = bucket_width(index);
      hits += bucket.hits;
      survivors += bucket.hits + bucket.evictions;
      time += survivors * width;
      const double prior_wait = static_cast<double>(4 + index % 4) * width;
      bucket.density = static_cast<float>((hits + 0.1) / (time + prior_wait));
      bucket.hits *= kDecay;
      bucket.evictions *= kDecay;
    }
  }
  next_rebuild_ = now_ + std::max(kLeastRebuildInterval, 2 * residents_.count());
}

void Lhd::set_explorer(State& state, bool explorer) {
  if (state.explorer) explorer_bytes_ -= state.size;
  state.explorer = explorer && explorer_bytes_ + state.size <= most_explorer_bytes_;
  if (state.explorer) explorer_bytes_ += state.size;
}

Lhd::AgeBucket& Lhd::bucket_of(const State& state) {
  return model_[state.object_class][age_bucket(now_ - state.last_request)];
}

double Lhd::worth(const Residents<State>::Row& row) const {
  const State& state = row.state;
  const std::uint64_t age = now_ - state.last_request;
  if (state.explorer && static_cast<double>(age) < kExplorerLifetimes * mean_eviction_age_) {
    return std::numeric_limits<double>::max();
  }
  return model_[state.object_class][age_bucket(age)].density * hit_value(*row.entry) /
         static_cast<double>(std::max<std::uint64_t>(state.size, 1));
}

std::unique_ptr<Policy> make_lhd(const Context& context, Parameters& parameters) {
  return std::make_unique<Lhd>(context, parameters);
}

}  // namespace larder::policies
