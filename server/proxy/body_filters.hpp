#pragma once

#include <vector>

#include "server/cache/body/body.hpp"
#include "server/http/range.hpp"

namespace larder::proxy {

// A body that is made from another. A filter overrides what it changes.
class BodyFilter : public cache::Body {
 public:
  explicit BodyFilter(cache::Body& input) : input_(input) {}

  bool is_live() const override { return input_.is_live(); }
  bool has_more_waiting() override { return input_.has_more_waiting(); }

 protected:
  cache::Body& input_;
};

// The input from an offset on. It can read one piece before the head is sent, and keeps that for
// its turn.
class RangeBody final : public BodyFilter {
 public:
  RangeBody(cache::Body& input, std::uint64_t start) : BodyFilter(input), start_(start) {}

  // Whether the head may go without reading: the piece is in memory, or the body is live.
  bool has_first(std::uint64_t offset);
  // False if the piece cannot be read.
  net::Task<bool> read_first(std::uint64_t offset, std::uint64_t end);

  cache::Piece at_hand(std::uint64_t offset) override;
  net::Task<cache::Piece> read(std::uint64_t offset, std::uint64_t end) override;

 private:
  std::uint64_t start_;
  std::uint64_t first_offset_ = 0;
  cache::Piece first_;
};

// Several ranges of the input, as multipart/byteranges.
class MultipartBody final : public BodyFilter {
 public:
  MultipartBody(cache::Body& input, const http::ByteRanges& ranges, std::uint64_t total,
                std::string_view type, std::string_view boundary);

  std::uint64_t size() const { return size_; }
  bool has_more_waiting() override { return true; }
  cache::Piece at_hand(std::uint64_t offset) override;
  net::Task<cache::Piece> read(std::uint64_t offset, std::uint64_t end) override;

 private:
  // A heading, and then bytes of the input. The last has none of those.
  struct Part {
    std::uint64_t start;
    std::string heading;
    std::uint64_t first;
    std::uint64_t size;

    std::uint64_t data_start() const { return start + heading.size(); }
    std::uint64_t end() const { return data_start() + size; }
  };

  const Part& part_at(std::uint64_t offset) const;

  std::vector<Part> parts_;
  std::uint64_t size_ = 0;
};

}  // namespace larder::proxy
