#include "server/cache/body/body.hpp"

namespace larder::cache {
namespace {

using store::kChunkSize;

Piece piece_of(store::ChunkPtr chunk, std::uint64_t offset) {
  const std::string_view bytes = chunk->bytes().substr(offset % kChunkSize);
  return {.bytes = bytes, .owner = std::move(chunk)};
}

}  // namespace

Piece ObjectBody::at_hand(std::uint64_t offset) {
  if (offset >= object_->size()) return {};
  store::ChunkPtr chunk = object_->cached_chunk(offset / kChunkSize);
  return chunk ? piece_of(std::move(chunk), offset) : Piece();
}

net::Task<Piece> ObjectBody::read(std::uint64_t offset, std::uint64_t end) {
  if (offset >= object_->size()) co_return Piece{Piece::Status::end};
  const std::uint64_t index = offset / kChunkSize;
  net::Completion<store::ChunkPtr> reading(loop_);
  object_->read_chunk(index, reading.callback());
  // The disk reads ahead while the network sends, unless RAM is short.
  if (store_.ram_is_overdrawn()) end = offset + 1;
  const std::uint64_t wanted = store::chunk_count(std::min(end, object_->size()));
  for (std::uint64_t ahead = index + 1; ahead < std::min(wanted, index + 4); ++ahead) {
    object_->read_chunk(ahead, [](const store::ChunkPtr&) {});
  }
  store::ChunkPtr chunk = co_await reading.get();
  if (!chunk) co_return Piece{Piece::Status::lost};
  co_return piece_of(std::move(chunk), offset);
}

net::Task<Piece> SequentialBody::read(std::uint64_t offset, std::uint64_t /*end*/) {
  if (offset < position_) co_return Piece{Piece::Status::lost};
  for (bool is_skipping = false; offset >= position_ + unread_.size(); is_skipping = true) {
    position_ += unread_.size();
    const net::BodyPiece piece = co_await read_next(is_skipping);
    unread_ = piece.bytes;
    if (piece.status == net::IoStatus::closed) co_return Piece{Piece::Status::end};
    if (piece.status != net::IoStatus::ok) co_return Piece{if_broken_};
  }
  co_return Piece{.bytes = unread_.substr(offset - position_)};
}

}  // namespace larder::cache
