#include "lab/live/schedule.hpp"

#include <cmath>

#include "lab/trace/text.hpp"

namespace larder::live {

Schedule::Schedule(const trace::Source& source, const ReplayOptions& options)
    : source_(source), options_(options), reader_(source.open()) {
  batch_ = reader_->next();
  batch_size_ = batch_.size();
  over_ = batch_.empty();
  if (!over_) zero_ = batch_.front().time;
}

bool Schedule::refill() {
  progress_before_batch_ = reader_->progress().value_or(0);
  batch_ = reader_->next();
  if (batch_.empty() && options_.duration) {
    if (!first_tally_) first_tally_ = reader_->tally();
    reader_ = source_.open();
    batch_ = reader_->next();
    const Duration played = latest_ - zero_;
    const Duration mean_gap = played / std::max<Duration::rep>(1, std::int64_t(handed_out_) - 1);
    if (!batch_.empty()) zero_ = batch_.front().time - played - mean_gap;
  }
  batch_size_ = batch_.size();
  return !batch_.empty();
}

std::optional<Schedule::Item> Schedule::next(Duration elapsed) {
  over_ = over_ || (batch_.empty() && !refill());
  if (over_) return std::nullopt;
  Item item{.request = batch_.front(), .number = handed_out_++, .due = elapsed};
  batch_ = batch_.subspan(1);
  latest_ = item.request.time;
  if (options_.speed) {
    constexpr double kCentury = 3e15;  // Keeps a timer's nanoseconds in range.
    const double micros = static_cast<double>((latest_ - zero_).count()) / *options_.speed;
    item.due = Duration(std::llround(std::min(micros, kCentury)));
  }
  over_ = options_.duration && std::max(item.due, elapsed) >= *options_.duration;
  return over_ ? std::nullopt : std::optional(item);
}

std::optional<double> Schedule::progress(Duration elapsed) const {
  if (options_.duration) return trace::ratio(elapsed.count(), options_.duration->count());
  const auto after_batch = reader_->progress();
  if (!after_batch) return std::nullopt;
  return std::lerp(*after_batch, progress_before_batch_, trace::ratio(batch_.size(), batch_size_));
}

trace::Tally Schedule::tally() const {
  return first_tally_ ? *first_tally_ : reader_->tally();
}

}  // namespace larder::live
