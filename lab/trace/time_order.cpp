#include "lab/trace/time_order.hpp"

#include <algorithm>

#include "base/error.hpp"

namespace larder::trace {

Time TimeOrder::add(Time time, std::uint64_t place) {
  // Beyond any long download, and the hour that local time repeats in autumn.
  constexpr std::chrono::hours kLongestLateness(2);
  if (requests_++ > 0 && time > last_) ++rises_;
  if (time < last_ && falls_++ == 0) first_fall_ = place;
  last_ = time;
  latest_ = std::max(latest_, time);
  if (latest_ - time > kLongestLateness && hours_late_++ == 0) first_hours_late_ = place;
  return latest_;
}

// Servers log a request when it ends, so a few lines may run backwards by chance.
bool TimeOrder::is_newest_first() const {
  return falls_ > 4 * rises_ && (falls_ >= 20 || latest_ - last_ > std::chrono::minutes(1));
}

void TimeOrder::check(const std::string& file) const {
  if (is_newest_first()) {
    throw UserError("{}:{}: the newest request comes first: sort the file by time, oldest first",
                    file, first_fall_);
  }
  if (goes_back_by_hours()) {
    throw UserError(
        "{}:{}: the time goes back by hours: sort the file by time, name joined logs one by one, "
        "or add --ignore-time",
        file, first_hours_late_);
  }
}

}  // namespace larder::trace
