#pragma once

#include <vector>

#include "policies/forecast/curve.hpp"
#include "policies/forecast/record.hpp"

namespace larder::policies::forecast {

// Keeps the score against an LRU cache of the same size. While the policy is behind, it discounts
// the objects that LRU would have let go, and so draws the contents towards LRU's.
//
// That cache holds whatever was asked for since some moment. To find the moment it is enough to
// know how many bytes were last asked for in each of a hundred or so epochs.
class Regret {
 public:
  explicit Regret(std::uint64_t capacity) : capacity_(static_cast<double>(capacity)) {}

  // Call before `record` hears of the request. `cost` is that of a miss, in any one unit.
  void score(const Record& record, bool missed, float cost, std::uint64_t residents);
  // Adds to, or takes from, the bytes that were last asked for at `last`.
  void count_bytes(std::uint64_t last, double bytes, std::uint64_t now);
  // Lets a debt fade, so that the forecast gets another chance.
  void forgive(std::uint64_t requests, std::uint64_t now);

  // For an object that was last asked for at `last`. Never above zero.
  Log discount(std::uint64_t last) const { return last < edge_ ? discount_ : 0; }
  bool discounts() const { return discount_ != 0; }
  // Misses of the usual cost that were saved against LRU, within bounds.
  float lead() const { return lead_; }
  // Whether LRU has let go of a whole cache's worth.
  bool has_turned_over() const { return let_go_ >= capacity_; }

 private:
  struct Epoch {
    std::uint64_t start = 1;
    double bytes = 0;
  };

  void begin_epoch(std::uint64_t start);
  void merge_small_epochs();

  double capacity_;
  double let_go_ = 0;
  std::vector<Epoch> epochs_{Epoch{}};  // The first begins LRU's contents.
  std::uint64_t edge_ = 0;              // Before it lie LRU's next victims too.
  float lead_ = 0;
  float usual_cost_ = 0;
  float scored_ = 0;
  Log discount_ = 0;
};

}  // namespace larder::policies::forecast
