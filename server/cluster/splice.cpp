#include "server/cluster/splice.hpp"

#include "server/http/conditional.hpp"

namespace larder::cluster {
namespace {

std::optional<http::ContentRange> place_in_object(const net::ResponseHead& head) {
  if (head.status == 206) {
    const auto stated = http::parse_content_range(head.fields.get("Content-Range").value_or(""));
    return stated && stated->range ? stated : std::nullopt;
  }
  if (head.status != 200 || head.content_length.value_or(0) == 0) return std::nullopt;
  return http::ContentRange{http::ByteRange{0, *head.content_length - 1}, head.content_length};
}

bool is_plain(http::FieldsView fields) {
  return http::content_coding(fields) == http::Coding::identity;
}

}  // namespace

Splice::Splice(cache::Visit& visit, const net::ResponseHead& head)
    : visit_(visit),
      client_{visit.exchange.client().address, visit.url.tls},
      status_(head.status),
      fields_(head.fields),
      length_(head.content_length) {
  if (length_ && is_plain(fields_) && http::strong_validator(fields_))
    place_ = place_in_object(head);
  if (!place_) hash_.emplace(visit.worker.cache.id);
}

void Splice::start_again() {
  state_ = State::refused;
  request_ = visit_.request;
  http::Fields& fields = request_.fields;
  fields.remove("If-None-Match");
  fields.remove("If-Modified-Since");
  fields.set("Accept-Encoding", fields_.get("Content-Encoding").value_or("identity"));
  if (place_ || status_ != 206) http::remove_conditions(fields);
  if (!place_) return;
  fields.set("Range", http::format_range({place_->range->first + sent_, place_->range->last}));
}

void Splice::start_response(const net::ResponseHead& head) {
  state_ = place_ ? judge_range(head) : judge_whole(head);
}

Splice::State Splice::judge_range(const net::ResponseHead& head) {
  if (!http::same_representation(fields_, head.fields)) return State::refused;
  const std::uint64_t next = place_->range->first + sent_;
  // An origin that ignores ranges may also state no length.
  if (head.status == 200 && !head.content_length) {
    to_skip_ = next;
    return State::flowing;
  }
  const auto offered = place_in_object(head);
  if (!offered || offered->total != place_->total || offered->range->first > next) {
    return State::refused;
  }
  to_skip_ = next - offered->range->first;
  return State::flowing;
}

Splice::State Splice::judge_whole(const net::ResponseHead& head) {
  if (head.status != status_) return State::refused;
  if (is_plain(head.fields) && !is_plain(fields_)) return State::priming;
  for (const std::string_view name :
       {"Content-Encoding", "Content-Range", "Content-Type", "ETag", "Last-Modified"}) {
    if (head.fields.get(name) != fields_.get(name)) return State::refused;
  }
  if (length_ && head.content_length && length_ != head.content_length) return State::refused;
  to_skip_ = sent_;
  may_overrun_ = length_ && !head.content_length;
  ending_.clear();
  skipped_.emplace(visit_.worker.cache.id);
  return State::flowing;
}

void Splice::skip_what_was_sent(std::string_view& bytes) {
  const std::string_view known = bytes.substr(0, to_skip_);
  bytes.remove_prefix(known.size());
  to_skip_ -= known.size();
  if (!skipped_) return;
  skipped_->add(known);
  if (to_skip_ == 0 && skipped_->value() != hash_->value()) state_ = State::refused;
}

net::Task<bool> Splice::send(std::span<const std::string_view> pieces, bool last) {
  for (std::string_view bytes : pieces) {
    if (state_ == State::flowing && to_skip_ > 0) skip_what_was_sent(bytes);
    if (state_ != State::flowing || over_) break;
    if (may_overrun_ && sent_ + ending_.size() + bytes.size() >= *length_) {
      ending_ += bytes;
      if (sent_ + ending_.size() > *length_) state_ = State::refused;
      continue;
    }
    if (length_) bytes = bytes.substr(0, *length_ - sent_);
    co_await pass_on(bytes, length_ == sent_ + bytes.size());
  }
  const bool ends_here = last && state_ == State::flowing && !over_ && to_skip_ == 0;
  if (ends_here && (!length_ || !ending_.empty())) co_await pass_on(ending_, true);
  co_return !over_ && state_ != State::refused;
}

net::Task<> Splice::pass_on(std::string_view bytes, bool last) {
  if (hash_) hash_->add(bytes);
  sent_ += bytes.size();
  const bool taken = co_await visit_.exchange.send(bytes, last);
  if (taken) visit_.report.body_bytes = sent_;
  visit_.report.complete = taken && last;
  over_ = !taken || last;
}

}  // namespace larder::cluster
