#pragma once

#include <cstdint>
#include <string>

#include "base/clock.hpp"

namespace larder::trace {

// Follows the times of one file, to tell a few late lines from a file that is not sorted.
class TimeOrder {
 public:
  // Returns the latest time so far.
  Time add(Time time, std::uint64_t place);

  bool is_newest_first() const;
  bool goes_back_by_hours() const { return hours_late_ > requests_ / 4; }
  // Throws UserError, naming `file`, if either is so.
  void check(const std::string& file) const;

 private:
  std::uint64_t requests_ = 0;
  Time latest_;
  Time last_;
  std::uint64_t rises_ = 0;
  std::uint64_t falls_ = 0;
  std::uint64_t first_fall_ = 0;
  std::uint64_t hours_late_ = 0;
  std::uint64_t first_hours_late_ = 0;
};

}  // namespace larder::trace
