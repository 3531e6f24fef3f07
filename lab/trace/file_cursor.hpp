#pragma once

#include <memory>
#include <optional>
#include <vector>

#include "lab/trace/file.hpp"
#include "lab/trace/records.hpp"
#include "lab/trace/time_order.hpp"

namespace larder::trace {

// What the files of one pass share.
struct Pass {
  Tally tally;
  std::uint64_t bytes_read = 0;
  RecentSizes recent_sizes;
  // What the last log of SizeKind::unknown showed. A log that is too short to tell follows it.
  SizeTolerance found_tolerance;
};

// Steps through the requests of one file of any format, and holds them to the promises of Request.
// A time that is a little late is moved up. A file that is not in the order of time is sorted if
// it is short or its format promises no order, and is otherwise refused.
class FileCursor {
 public:
  // The arguments must outlive it. Throws UserError.
  FileCursor(const File& file, const ReadOptions& options, Pass& pass);

  // False at the end. Throws UserError.
  bool advance();
  const Request& request() const { return record_.request; }
  bool has_times() const { return traits_.has_times; }

 private:
  bool read(Record& record);
  void read_ahead();
  void sort_if_refused();
  void choose_tolerance(const ReadOptions& options);
  bool take_in_turn();
  bool take_earliest();
  void keep_order();
  void steady_size();
  void adjusted(std::string_view reason);

  Pass& pass_;
  std::unique_ptr<Records> records_;
  Records::Traits traits_;
  bool has_ended_ = false;
  // A heap with the earliest on top if the format is unordered. Otherwise the next is at the back.
  std::vector<Record> ahead_;
  Record record_;
  std::uint64_t requests_ = 0;
  TimeOrder order_;
  SizeTolerance tolerance_;
  std::string tolerance_reason_;
  bool is_tolerance_guessed_ = false;
};

}  // namespace larder::trace
