#pragma once

#include <memory>

#include "lab/trace/file.hpp"
#include "lab/trace/records.hpp"

namespace larder::trace {

// What the files of one pass share.
struct Pass {
  Tally tally;
  std::uint64_t bytes_read = 0;
  // Ids and their sizes, by a hash of the id. A newcomer displaces whatever has its slot.
  std::vector<std::pair<std::uint64_t, std::uint64_t>> recent_sizes;
};

// Steps through the requests of one file of any format, and holds them to the promises of Request.
// A time that is a little late is moved up; a file that is not in the order of time is refused.
class FileCursor {
 public:
  // The arguments must outlive it. Throws UserError.
  FileCursor(const File& file, const ReadOptions& options, Pass& pass);

  // False at the end. Throws UserError.
  bool advance();
  const Request& request() const { return request_; }
  bool has_times() const { return has_times_; }

 private:
  void adjusted(std::string_view reason);
  void steady_size();
  void keep_order();
  void check_order() const;

  const File& file_;
  Pass& pass_;
  std::unique_ptr<Records> records_;
  bool has_times_;
  Request request_;
  std::uint64_t requests_ = 0;
  Time latest_;
  Time stated_;  // By the last request, before it was moved.
  std::uint64_t rises_ = 0;
  std::uint64_t falls_ = 0;
  std::uint64_t first_fall_ = 0;
  std::uint64_t hours_late_ = 0;
  std::uint64_t first_hours_late_ = 0;
};

}  // namespace larder::trace
