#include "policies/ring/summary.hpp"

#include <algorithm>
#include <bit>
#include <utility>

#include "policies/ring/mix.hpp"
#include "policies/ring/packing.hpp"
#include "policies/ring/ring.hpp"

namespace larder::ring {
namespace {

constexpr Format kSummaryFormat{"summary", "LSUM", 1};

// What all members together send in a window, and the least that one does.
constexpr std::size_t kClusterSamples = 65536;
constexpr std::size_t kLeastPerMember = 256;

void sort_by_time(std::vector<Sample>& samples) {
  std::ranges::stable_sort(samples, {}, &Sample::time);
}

// Keeps `count` of the arcs, drawn at random.
void keep_some(std::vector<std::uint32_t>& arcs, std::size_t count, std::uint64_t seed) {
  if (arcs.size() <= count) return;
  for (std::size_t i = 0; i < count; ++i) {
    std::swap(arcs[i], arcs[i + mix(seed + i) % (arcs.size() - i)]);
  }
  arcs.resize(count);
}

}  // namespace

bool is_sampled(std::uint64_t hash, unsigned level) {
  return std::cmp_greater_equal(std::countl_zero(mix(hash)), level);
}

void SampledTrace::raise_level(unsigned to) {
  if (to <= level) return;
  level = to;
  std::erase_if(samples, [&](const Sample& sample) { return !is_sampled(sample.hash, level); });
}

void SampledTrace::thin(std::size_t most) {
  while (samples.size() > most && level < kMaxLevel) raise_level(level + 1);
  if (samples.size() > most) samples.resize(most / 2);  // Only keys made for it get this far.
}

std::string Summary::serialise() const {
  Packer out(kSummaryFormat);
  out.text(member);
  out.number(capacity);
  out.number(requests);
  out.number(trace.level);
  out.number(trace.samples.size());
  std::uint64_t time = 0;
  for (const Sample& sample : trace.samples) {
    out.word(sample.hash);
    out.number(sample.size);
    out.number(sample.time - std::exchange(time, sample.time));
  }
  out.number(arcs.size());
  std::uint32_t previous = 0;
  for (const std::uint32_t arc : arcs) out.number(arc - std::exchange(previous, arc));
  return std::move(out).finish();
}

Summary Summary::parse(std::string_view bytes) {
  Unpacker in(kSummaryFormat, bytes);
  Summary summary;
  summary.member = in.text("the length of the name", Ring::kMaxNameBytes);
  summary.capacity = in.number("the capacity");
  summary.requests = in.number("the number of requests");
  SampledTrace& trace = summary.trace;
  trace.level = static_cast<unsigned>(in.number("the sampling level", SampledTrace::kMaxLevel));
  trace.samples.resize(in.number("the number of samples", kMaxSamples));
  std::uint64_t time = 0;
  for (Sample& sample : trace.samples) {
    sample.hash = in.word();
    if (!is_sampled(sample.hash, trace.level)) in.fail("a key is not of its sampling level");
    sample.size = in.number("a size", kMaxSize);
    time += in.number("a step in time", UINT64_MAX - time);
    sample.time = time;
  }
  summary.arcs.resize(in.number("the number of arcs", kMaxArcs));
  std::uint32_t previous = 0;
  for (std::uint32_t& arc : summary.arcs) {
    previous += static_cast<std::uint32_t>(in.number("a step in arcs", Ring::kArcs - 1 - previous));
    arc = previous;
  }
  in.finish();
  return summary;
}

SampledTrace merge(std::span<const Summary> summaries, std::size_t most) {
  SampledTrace merged;
  for (const Summary& summary : summaries) {
    merged.raise_level(summary.trace.level);
    for (const Sample& sample : summary.trace.samples) {
      if (is_sampled(sample.hash, merged.level)) merged.samples.push_back(sample);
    }
    merged.thin(most);
  }
  sort_by_time(merged.samples);
  return merged;
}

void Recorder::record(std::uint64_t hash, std::uint64_t size, std::chrono::microseconds time) {
  const std::uint64_t before = requests_.fetch_add(1, std::memory_order_relaxed);
  const std::uint64_t salt = windows_.load(std::memory_order_relaxed) << 40;
  const std::uint64_t place = mix(salt + before) % (before + 1);
  const bool drawn = place < Summary::kMaxArcs;
  if (!drawn && !is_sampled(hash, level_.load(std::memory_order_relaxed))) return;

  const std::lock_guard lock(mutex_);
  if (drawn && arcs_.size() < Summary::kMaxArcs) {
    arcs_.push_back(Ring::arc_of(hash));
  } else if (drawn) {
    arcs_[place] = Ring::arc_of(hash);
  }
  if (!is_sampled(hash, trace_.level)) return;
  trace_.samples.push_back({hash, std::min(size, Summary::kMaxSize),
                            static_cast<std::uint64_t>(std::max<std::int64_t>(time.count(), 0))});
  trace_.thin(Summary::kMaxSamples);
  level_.store(trace_.level, std::memory_order_relaxed);
}

Summary Recorder::take(std::string member, std::uint64_t capacity, std::size_t members) {
  Summary summary;
  summary.member = std::move(member);
  summary.capacity = capacity;
  {
    const std::lock_guard lock(mutex_);
    summary.requests = requests_.exchange(0);
    summary.trace = std::exchange(trace_, {});
    summary.arcs = std::exchange(arcs_, {});
    level_ = 0;
  }
  const std::size_t allowed =
      std::max(kClusterSamples / std::max<std::size_t>(members, 1), kLeastPerMember);
  summary.trace.thin(allowed);
  sort_by_time(summary.trace.samples);
  keep_some(summary.arcs, allowed, mix(++windows_));
  std::ranges::sort(summary.arcs);
  return summary;
}

}  // namespace larder::ring
