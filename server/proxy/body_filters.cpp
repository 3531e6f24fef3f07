#include "server/proxy/body_filters.hpp"

#include <algorithm>

namespace larder::proxy {

using cache::Piece;

bool RangeBody::has_first(std::uint64_t offset) {
  first_offset_ = offset;
  first_ = input_.at_hand(start_ + offset);
  return first_.owner || input_.is_live();
}

net::Task<bool> RangeBody::read_first(std::uint64_t offset, std::uint64_t end) {
  first_ = co_await read(offset, end);
  co_return first_.status == Piece::Status::ok;
}

Piece RangeBody::at_hand(std::uint64_t offset) {
  if (first_.owner && offset == first_offset_) return std::exchange(first_, {});
  return input_.at_hand(start_ + offset);
}

net::Task<Piece> RangeBody::read(std::uint64_t offset, std::uint64_t end) {
  if (offset >= first_offset_) first_ = {};
  return input_.read(start_ + offset, end == UINT64_MAX ? end : start_ + end);
}

MultipartBody::MultipartBody(cache::Body& input, const http::ByteRanges& ranges,
                             std::uint64_t total, std::string_view type, std::string_view boundary)
    : BodyFilter(input) {
  for (const http::ByteRange range : ranges) {
    parts_.push_back(
        {size_, http::multipart_head(boundary, type, range, total), range.first, range.size()});
    size_ = parts_.back().end();
  }
  parts_.push_back({size_, http::multipart_end(boundary), 0, 0});
  size_ = parts_.back().end();
}

const MultipartBody::Part& MultipartBody::part_at(std::uint64_t offset) const {
  return *std::prev(std::ranges::upper_bound(parts_, offset, {}, &Part::start));
}

Piece MultipartBody::at_hand(std::uint64_t offset) {
  const Part& part = part_at(offset);
  if (offset < part.data_start() || offset >= size_) return {};
  Piece piece = input_.at_hand(part.first + offset - part.data_start());
  piece.bytes = piece.bytes.substr(0, part.end() - offset);
  return piece;
}

net::Task<Piece> MultipartBody::read(std::uint64_t offset, std::uint64_t /*end*/) {
  if (offset >= size_) co_return Piece{Piece::Status::end};
  const Part& part = part_at(offset);
  if (offset < part.data_start())
    co_return Piece{.bytes = std::string_view(part.heading).substr(offset - part.start)};
  Piece piece =
      co_await input_.read(part.first + offset - part.data_start(), part.first + part.size);
  piece.bytes = piece.bytes.substr(0, part.end() - offset);
  co_return piece;
}

}  // namespace larder::proxy
