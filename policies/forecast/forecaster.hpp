#pragma once

#include "policies/forecast/breaks.hpp"
#include "policies/forecast/learner.hpp"
#include "policies/forecast/regret.hpp"
#include "policies/parameters.hpp"
#include "policies/policy.hpp"
#include "policies/random.hpp"

namespace larder::policies::forecast {

// The policy's side of learning. It keeps the clock and the records, tells the learner of a sample
// of spells, and forecasts with the newest model.
class Forecaster {
 public:
  Forecaster(const Context& context, Parameters& parameters);

  std::uint64_t now() const { return now_; }

  // `size` is zero when it is not known. `cost` is that of a miss, and above zero.
  void on_request(Record& record, std::uint64_t size, bool missed, float cost);
  // For a size that came after the request, or changed.
  void on_size(Record& record, std::uint64_t size);
  void on_forget(const Record& record);
  void set_residents(std::uint64_t residents) { residents_ = residents; }
  // Each call takes a moment of its own, so that restored objects keep their order.
  void assume(Record& record, ml::Code count, ml::Code gap) {
    record.assume(count, gap, ++now_, stretch_);
  }

  Curve curve_of(const Record& record);
  // The same, but not timed.
  Curve peek(const Record& record) const;
  // Multiplies an age in requests into the unit of the present curves.
  float per_unit() const { return per_unit_; }
  // Changes whenever earlier curves go out of date, and is never zero.
  std::uint32_t version() const { return version_; }

  // Lowers the worth of an object that the traffic seems to have left behind.
  Log discount(const Record& record) const {
    return breaks_.discount(record.last_request()) + regret_.discount(record.last_request());
  }
  bool discounts() const { return breaks_.count() > 0 || regret_.discounts(); }
  // Changes whenever earlier worths go out of date.
  std::uint32_t worth_version() const { return version_ + breaks_.version(); }

  std::uint64_t memory_bytes() const { return trainer_.memory_bytes(); }
  std::vector<Gauge> gauges() const;

 private:
  void tick(bool missed);
  void watch_for_change(const Record& record, std::uint64_t size, bool missed, float cost);
  void renew_curves();
  void adjust_share();
  float interest_in(const Record& record, std::uint64_t size) const;
  void report(Report::Kind kind, const Record& record);

  // Zero unless a miss costs its size.
  float per_capacity_;
  Random random_;
  Traffic traffic_;
  Breaks breaks_;
  Regret regret_;
  std::uint64_t now_ = 1;
  std::uint64_t requests_ = 0;
  std::uint64_t residents_ = 0;
  std::uint32_t reports_ = 0;
  Watch last_watch_ = 0;
  std::uint32_t version_ = 0;
  float per_unit_ = 1;
  int stretch_ = 0;

  // Sums since the last adjustment, and means for each request.
  float misses_ = 0;
  float interest_ = 0;
  float mean_misses_ = 1;
  float mean_interest_ = 1;
  float share_ = 1;  // Of the spells of full interest, that are watched.

  ml::Trainer<Report, Model> trainer_;
};

}  // namespace larder::policies::forecast
