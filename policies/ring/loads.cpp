#include "policies/ring/loads.hpp"

#include <algorithm>
#include <cmath>

namespace larder::ring {
namespace {

constexpr std::size_t kMostArcsInWindow = 65536;

}  // namespace

void Loads::add(std::span<const Summary> summaries) {
  double requests = 0;
  for (const Summary& summary : summaries) {
    if (!summary.arcs.empty()) requests += static_cast<double>(summary.requests);
  }
  if (requests == 0) return;
  const std::size_t most = std::max<std::size_t>(kMostArcsInWindow / summaries.size(), 1);
  if (windows_.size() == kWindows) windows_.pop_front();
  std::vector<Report>& reports = windows_.emplace_back();
  for (const Summary& summary : summaries) {
    Report& report = reports.emplace_back(Report{.member = summary.member});
    const std::size_t count = std::min(summary.arcs.size(), most);
    if (count == 0) continue;
    for (std::size_t i = 0; i < count; ++i) {
      report.arcs.push_back(summary.arcs[i * summary.arcs.size() / count]);
    }
    report.load_each =
        static_cast<double>(summary.requests) / requests / static_cast<double>(count);
  }
}

std::vector<Loads::Estimate> Loads::by_member(const Ring& ring) const {
  struct Sums {
    double in_window = 0;
    double loads = 0;
    double squares = 0;
    double draw_variance = 0;
  };
  std::vector<Sums> members(ring.members().size());
  for (const auto& reports : windows_) {
    for (const Report& report : reports) {
      for (const std::uint32_t arc : report.arcs) {
        Sums& sums = members[ring.index_of(*ring.owner(Ring::start_of(arc)))];
        sums.in_window += report.load_each;
        sums.draw_variance += report.load_each * report.load_each;
      }
    }
    for (Sums& sums : members) {
      sums.loads += sums.in_window;
      sums.squares += sums.in_window * sums.in_window;
      sums.in_window = 0;
    }
  }
  const double count = std::max(static_cast<double>(windows_.size()), 1.0);
  std::vector<Estimate> estimates;
  estimates.reserve(members.size());
  for (const Sums& sums : members) {
    const double mean = sums.loads / count;
    const double variance = (sums.squares - mean * sums.loads) / std::max(count - 1, 1.0);
    estimates.push_back({mean, std::sqrt(std::max(variance, sums.draw_variance / count) / count)});
  }
  return estimates;
}

std::map<std::uint32_t, double> Loads::by_virtual_node(const Ring& ring,
                                                       const Member& owner) const {
  std::map<std::uint32_t, double> loads;
  for (const auto& reports : windows_) {
    for (const Report& report : reports) {
      for (const std::uint32_t arc : report.arcs) {
        const std::uint64_t hash = Ring::start_of(arc);
        if (ring.owner(hash) != &owner) continue;
        loads[ring.virtual_node(hash)] += report.load_each / static_cast<double>(windows_.size());
      }
    }
  }
  return loads;
}

std::vector<bool> Loads::steady(const Ring& ring) const {
  std::vector<std::size_t> sent(ring.members().size());
  for (const auto& reports : windows_) {
    for (const Report& report : reports) {
      if (const Member* member = ring.find(report.member)) ++sent[ring.index_of(*member)];
    }
  }
  std::vector<bool> steady(sent.size());
  for (std::size_t i = 0; i < sent.size(); ++i) steady[i] = sent[i] + 1 >= windows_.size();
  return steady;
}

}  // namespace larder::ring
