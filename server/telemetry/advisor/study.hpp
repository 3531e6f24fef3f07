#pragma once

#include <array>
#include <optional>

#include "server/telemetry/advisor/advice.hpp"
#include "server/telemetry/advisor/miss_tally.hpp"
#include "server/telemetry/advisor/shadow_set.hpp"
#include "server/telemetry/advisor/subject.hpp"

namespace larder::advisor {

// Turns a sample of one cache's traffic, and the totals of all of it, into advice. For one thread.
class Study {
 public:
  explicit Study(Subject subject);

  // Ignores a request that the rule does not take, so a caller may choose by an older rule.
  void observe(const Request& request);
  // Adds the totals of the traffic since the last call, once its sample has been observed.
  void account(const Totals& traffic);
  // Halves every small object's chance, to save CPU.
  void thin();

  const SampleRule& rule() const { return shadows_.rule(); }
  Advice advice() const;

 private:
  // Everything that was counted up to one moment.
  struct Ledger {
    Totals real;
    double sampled = 0;
    MissTally real_misses;
    std::array<MissTally, ShadowSet::kMostShadows> misses;
  };

  void add_shadow(std::string_view policy, double scale);
  void end_warming();
  Findings findings_since(const Ledger& start) const;
  void estimate(const Ledger& start, Ratio Estimate::* ratio, double Load::* measure,
                std::vector<Estimate>& estimates) const;
  void allow_for_unseen(Estimate& estimate, const Load& asked) const;
  std::string_view doubt_about(const Findings& findings) const;

  Subject subject_;
  ShadowSet shadows_;
  std::vector<Estimate> blanks_;    // One for each shadow.
  std::vector<std::size_t> curve_;  // The shadows of one policy, by size.
  bool shadows_running_policy_ = false;

  bool warming_;
  double room_filled_ = 0;  // By LRU, while warming.
  Ledger ledger_;
  // Recent traffic is that of the present period and the one before it.
  Ledger period_start_;
  Ledger recent_start_;
  std::optional<Time> period_began_;
  Time now_;  // Of the latest request in the sample.
};

}  // namespace larder::advisor
