#pragma once

#include "server/cache/fill/stream_buffer.hpp"

namespace larder::cache {

// Moves a body from the origin to a stream buffer, and to the store for as long as that takes it.
class BodyWriter {
 public:
  // `writer` may be null.
  BodyWriter(StreamBuffer& buffer, std::unique_ptr<store::Writer> writer,
             std::optional<std::uint64_t> size)
      : buffer_(buffer), writer_(std::move(writer)), expected_(size) {}

  // True if the whole body came. By then it is in the store, and readers have seen neither its
  // last byte nor its end: a client that has a whole response will find it stored.
  net::Task<bool> run(Body& source);
  // Lets the readers see the rest.
  void finish(bool whole);

  std::uint64_t size() const { return size_; }
  // Why the store gave up on the way.
  std::optional<store::Refusal> refusal() const { return refusal_; }

 private:
  net::Task<bool> start_chunk();
  void store_chunk();
  void commit();
  void stop_storing(store::Refusal why);

  StreamBuffer& buffer_;
  std::unique_ptr<store::Writer> writer_;
  std::optional<std::uint64_t> expected_;
  std::optional<store::Refusal> refusal_;
  store::MutableChunkPtr chunk_;
  std::size_t filled_ = 0;
  std::uint64_t size_ = 0;
};

}  // namespace larder::cache
