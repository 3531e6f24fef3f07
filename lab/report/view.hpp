#pragma once

#include <string>
#include <vector>

#include "lab/report/html.hpp"
#include "lab/sim/results.hpp"

namespace larder::report {

// The results, with what the parts of the page must agree on. The results must outlive it.
class View {
 public:
  explicit View(const sim::Results& results);

  const sim::Results& results() const { return results_; }
  policies::Objective objective() const { return results_.options.objective; }
  // Null when no online policy was run.
  const sim::Run* recommended() const { return recommended_; }
  const std::vector<std::uint64_t>& ascending_sizes() const { return sizes_; }

  // A measure is named by the objective that lowers it. The run's own objective comes first.
  const std::vector<policies::Objective>& measures() const { return measures_; }
  std::string title(policies::Objective measure) const;
  double value(policies::Objective measure, const sim::Counts& counts) const;
  std::string text(policies::Objective measure, const sim::Counts& counts) const;
  std::string tick(policies::Objective measure, double value) const;

  // For the whole trace, where a sample was simulated.
  std::uint64_t unsampled(std::uint64_t amount) const;

  // The lowest cost of any bound at this size, but for a cache without a limit. May be null.
  const sim::Run* bound(std::uint64_t cache_bytes) const;
  // The runs at one size, the cheapest first.
  std::vector<const sim::Run*> ranking(std::uint64_t cache_bytes) const;

  // One run of each policy: the recommended first, and the bounds last.
  const std::vector<const sim::Run*>& policies() const { return policies_; }
  // The CSS classes that give a policy one look in every chart.
  std::string style(const sim::Run& run) const;
  Html key(const sim::Run& run) const;

 private:
  const sim::Results& results_;
  const sim::Run* recommended_;
  std::vector<std::uint64_t> sizes_;
  std::vector<policies::Objective> measures_;
  std::vector<const sim::Run*> policies_;
};

// The parts of the page.
Html summary(const View& view);
Html configuration(const View& view);
Html curves(const View& view);
Html size_tabs(const View& view);
Html over_time(const View& view, std::uint64_t cache_bytes);
Html style_sheet(const View& view);

}  // namespace larder::report
