#include "server/cache/fill/body_writer.hpp"

#include <algorithm>

namespace larder::cache {

using store::kChunkSize;

net::Task<bool> BodyWriter::run(Body& source) {
  for (;;) {
    const Piece piece = co_await source.read(size_, UINT64_MAX);
    if (piece.status == Piece::Status::end && expected_.value_or(size_) == size_) break;
    if (piece.status != Piece::Status::ok) co_return false;
    if (expected_ && piece.bytes.size() > *expected_ - size_) co_return false;
    if (!chunk_) {
      const bool started = co_await start_chunk();
      if (!started) co_return false;
    }
    const std::size_t room = std::min<std::size_t>(kChunkSize, chunk_->capacity()) - filled_;
    const std::size_t copied = piece.bytes.copy(chunk_->data() + filled_, room);
    filled_ += copied;
    size_ += copied;
    if (filled_ == kChunkSize) store_chunk();
    if (size_ != expected_) buffer_.publish(size_);
  }
  commit();
  co_return true;
}

net::Task<bool> BodyWriter::start_chunk() {
  const std::size_t capacity = std::min(kChunkSize, expected_.value_or(UINT64_MAX) - size_);
  chunk_ = co_await buffer_.extend(capacity);
  if (!chunk_ && writer_) {
    stop_storing(writer_->failure().value_or(store::Refusal::disk_failing));
    chunk_ = co_await buffer_.extend(capacity);
  }
  co_return chunk_ != nullptr;
}

void BodyWriter::store_chunk() {
  if (writer_) {
    writer_->append(chunk_, filled_, buffer_.on_written());
    if (const auto failure = writer_->failure()) stop_storing(*failure);
  }
  chunk_.reset();
  filled_ = 0;
}

void BodyWriter::commit() {
  if (!writer_) return;

  if (chunk_) writer_->append(chunk_, filled_, {});
  if (!writer_->commit()) stop_storing(writer_->failure().value_or(store::Refusal::policy));
}

void BodyWriter::stop_storing(store::Refusal why) {
  refusal_ = why;
  writer_.reset();
  buffer_.stop_storing();
}

void BodyWriter::finish(bool whole) {
  writer_.reset();
  if (whole) buffer_.publish(size_);
  buffer_.finish(whole);
}

}  // namespace larder::cache
