#include "server/cache/fill/stream_buffer.hpp"

#include <algorithm>

namespace larder::cache {
namespace {

using store::kChunkSize;

constexpr std::size_t kWindowChunks = 8;
// How far readers of a body that is not being stored may drift apart.
constexpr std::size_t kSharedWindowChunks = 64;
constexpr Duration kDiskTimeout = std::chrono::seconds(10);

}  // namespace

std::unique_ptr<StreamBuffer::Reader> StreamBuffer::attach(net::Loop& loop) {
  const std::lock_guard lock(mutex_);
  if (window_start_ > stored_chunks_ || state_ == State::failed || closed_) return nullptr;
  auto reader = std::make_unique<Reader>(shared_from_this(), loop);
  reader->place_ = readers_.insert(readers_.end(), reader.get());
  return reader;
}

std::uint64_t StreamBuffer::size() {
  const std::lock_guard lock(mutex_);
  return size_;
}

StreamBuffer::Readers StreamBuffer::survey_readers() const {
  if (readers_.empty()) return Readers::none;
  const auto has_left = [this](const Reader* reader) {
    return reader->client_left() && (reader->waits_ || size_ == 0);
  };
  return std::ranges::all_of(readers_, has_left) ? Readers::left : Readers::present;
}

StreamBuffer::Readers StreamBuffer::readers() {
  const std::lock_guard lock(mutex_);
  return survey_readers();
}

std::uint64_t StreamBuffer::reads() {
  const std::lock_guard lock(mutex_);
  return reads_;
}

bool StreamBuffer::close_unless_read() {
  const std::lock_guard lock(mutex_);
  if (survey_readers() != Readers::present) closed_ = true;
  return closed_;
}

bool StreamBuffer::is_storing() {
  const std::lock_guard lock(mutex_);
  return storing_;
}

void StreamBuffer::begin(store::ObjectPtr object) {
  const std::lock_guard lock(mutex_);
  storing_ = object != nullptr;
  object_ = std::move(object);
}

void StreamBuffer::trim() {
  while (!window_.empty() && (window_start_ + 1) * kChunkSize <= size_) {
    const auto needs_it = [this](const Reader* reader) {
      return reader->position_ / kChunkSize <= window_start_;
    };
    if (window_.front().written && stored_chunks_ == window_start_) {
      ++stored_chunks_;
    } else if (storing_ || std::ranges::any_of(readers_, needs_it)) {
      return;
    }
    window_.pop_front();
    ++window_start_;
  }
}

bool StreamBuffer::drop_for_the_fastest() {
  const auto starves = [this](const Reader* reader) { return reader->position_ >= size_; };
  if (storing_ || std::ranges::none_of(readers_, starves)) return false;
  window_.pop_front();
  ++window_start_;
  return true;
}

std::size_t StreamBuffer::window_limit() const {
  return storing_ || readers_.size() == 1 ? kWindowChunks : kSharedWindowChunks;
}

net::Task<store::MutableChunkPtr> StreamBuffer::extend(std::size_t capacity) {
  std::unique_lock lock(mutex_);
  for (trim(); storing_ || !readers_.empty(); trim()) {
    if (const std::size_t held = window_.size(); held < window_limit()) {
      lock.unlock();
      // Only the first chunk may overdraw the RAM, so that every fill can make progress.
      auto chunk =
          held == 0 ? store_.allocate_chunk(capacity) : store_.try_allocate_chunk(capacity);
      lock.lock();
      if (chunk) {
        window_.push_back({chunk});
        co_return chunk;
      }
      trim();
      if (window_.size() < held) continue;
    }
    if (drop_for_the_fastest()) continue;
    fill_waits_ = true;
    const Duration timeout = storing_ ? kDiskTimeout : net::Signal::kForever;
    lock.unlock();
    const bool woken = co_await room_->wait(timeout);
    if (!woken) break;
    lock.lock();
  }
  co_return nullptr;
}

void StreamBuffer::publish(std::uint64_t size) {
  const std::lock_guard lock(mutex_);
  size_ = size;
  wake_readers();
}

store::Writer::OnWritten StreamBuffer::on_written() {
  const std::lock_guard lock(mutex_);
  return [buffer = weak_from_this(), index = window_start_ + window_.size() - 1](bool written) {
    const auto self = buffer.lock();
    if (!self) return;
    if (!written) return self->stop_storing();
    const std::lock_guard guard(self->mutex_);
    if (index >= self->window_start_) self->window_[index - self->window_start_].written = true;
    self->trim();
    self->wake_fill();
  };
}

void StreamBuffer::stop_storing() {
  const std::lock_guard lock(mutex_);
  storing_ = false;
  wake_fill();
  wake_readers();
}

void StreamBuffer::finish(bool whole) {
  const std::lock_guard lock(mutex_);
  state_ = whole ? State::complete : State::failed;
  wake_readers();
}

void StreamBuffer::wake_readers() {
  for (Reader* reader : readers_) {
    if (std::exchange(reader->waits_, false)) reader->more_->notify();
  }
}

void StreamBuffer::wake_fill() {
  if (std::exchange(fill_waits_, false)) room_->notify();
}

StreamBuffer::Reader::~Reader() {
  const std::lock_guard lock(buffer_->mutex_);
  buffer_->readers_.erase(place_);
  if (!buffer_->storing_) buffer_->wake_fill();
}

void StreamBuffer::Reader::set_client_left(std::shared_ptr<const std::atomic<bool>> flag) {
  const std::lock_guard lock(buffer_->mutex_);
  client_left_ = std::move(flag);
}

Piece StreamBuffer::Reader::from_window(std::uint64_t offset) {
  StreamBuffer& buffer = *buffer_;
  position_ = offset;
  if (!buffer.storing_) buffer.wake_fill();
  const std::uint64_t index = offset / kChunkSize;
  if (offset >= buffer.size_ || index < buffer.window_start_) return {};
  ++buffer.reads_;
  const store::ChunkPtr& chunk = buffer.window_[index - buffer.window_start_].chunk;
  const std::uint64_t end = std::min(buffer.size_, (index + 1) * kChunkSize);
  return {.bytes = {chunk->data() + offset % kChunkSize, end - offset}, .owner = chunk};
}

Piece StreamBuffer::Reader::at_hand(std::uint64_t offset) {
  const std::lock_guard lock(buffer_->mutex_);
  return from_window(offset);
}

net::Task<Piece> StreamBuffer::Reader::read(std::uint64_t offset, std::uint64_t end) {
  StreamBuffer& buffer = *buffer_;
  std::unique_lock lock(buffer.mutex_);
  for (;;) {
    if (Piece piece = from_window(offset); piece.owner) co_return piece;
    if (offset < buffer.size_) break;
    if (buffer.state_ == State::complete) co_return Piece{Piece::Status::end};
    if (buffer.state_ == State::failed) co_return Piece{Piece::Status::failed};
    waits_ = true;
    lock.unlock();
    const bool woken = co_await more_->wait();
    if (!woken) co_return Piece{Piece::Status::failed};
    lock.lock();
  }
  const std::uint64_t stored = buffer.stored_chunks_ * kChunkSize;
  if (offset >= stored) co_return Piece{Piece::Status::lost};
  ObjectBody on_disk(loop_, buffer.store_, buffer.object_);
  lock.unlock();
  if (Piece piece = on_disk.at_hand(offset); piece.owner) co_return piece;
  co_return co_await on_disk.read(offset, std::min(end, stored));
}

net::Task<std::optional<std::uint64_t>> StreamBuffer::Reader::await_size() {
  StreamBuffer& buffer = *buffer_;
  std::unique_lock lock(buffer.mutex_);
  // Only sending shows for sure that a client has gone.
  while (buffer.storing_ && buffer.state_ == State::flowing && !client_left()) {
    waits_ = true;
    lock.unlock();
    const bool woken = co_await more_->wait();
    if (!woken) co_return std::nullopt;
    lock.lock();
  }
  if (buffer.state_ != State::complete) co_return std::nullopt;
  co_return buffer.size_;
}

}  // namespace larder::cache
