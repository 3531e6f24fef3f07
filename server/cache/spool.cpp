#include "server/cache/spool.hpp"

#include <algorithm>

namespace larder::cache {
namespace {

using store::kChunkSize;

constexpr std::size_t kWindowChunks = 8;
// How far readers of a body that is not being stored may drift apart.
constexpr std::size_t kSharedWindowChunks = 64;
constexpr Duration kDiskPatience = std::chrono::seconds(10);

}  // namespace

std::unique_ptr<Spool::Reader> Spool::attach(net::Loop& loop) {
  const std::lock_guard lock(mutex_);
  if (window_start_ > stored_chunks_ || state_ == State::failed || closed_) return nullptr;
  auto reader = std::make_unique<Reader>(shared_from_this(), loop);
  reader->place_ = readers_.insert(readers_.end(), reader.get());
  return reader;
}

std::uint64_t Spool::size() {
  const std::lock_guard lock(mutex_);
  return size_;
}

Spool::Readers Spool::survey_readers() const {
  if (readers_.empty()) return Readers::none;
  const auto has_left = [this](const Reader* reader) {
    return reader->client_left() && (reader->waits_ || size_ == 0);
  };
  return std::ranges::all_of(readers_, has_left) ? Readers::left : Readers::present;
}

Spool::Readers Spool::readers() {
  const std::lock_guard lock(mutex_);
  return survey_readers();
}

std::uint64_t Spool::reads() {
  const std::lock_guard lock(mutex_);
  return reads_;
}

bool Spool::close_unless_read() {
  const std::lock_guard lock(mutex_);
  if (survey_readers() != Readers::present) closed_ = true;
  return closed_;
}

bool Spool::is_storing() {
  const std::lock_guard lock(mutex_);
  return storing_;
}

void Spool::begin(store::ObjectPtr object) {
  const std::lock_guard lock(mutex_);
  storing_ = object != nullptr;
  object_ = std::move(object);
}

void Spool::trim() {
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

bool Spool::drop_for_the_fastest() {
  const auto starves = [this](const Reader* reader) { return reader->position_ >= size_; };
  if (storing_ || std::ranges::none_of(readers_, starves)) return false;
  window_.pop_front();
  ++window_start_;
  return true;
}

std::size_t Spool::window_limit() const {
  return storing_ || readers_.size() == 1 ? kWindowChunks : kSharedWindowChunks;
}

net::Task<store::MutableChunkPtr> Spool::extend(std::size_t capacity) {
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
    const Duration patience = storing_ ? kDiskPatience : net::Signal::kForever;
    lock.unlock();
    const bool woken = co_await room_->wait(patience);
    if (!woken) break;
    lock.lock();
  }
  co_return nullptr;
}

void Spool::publish(std::uint64_t size) {
  const std::lock_guard lock(mutex_);
  size_ = size;
  wake_readers();
}

store::Writer::OnWritten Spool::on_written() {
  const std::lock_guard lock(mutex_);
  return [spool = weak_from_this(), index = window_start_ + window_.size() - 1](bool written) {
    const auto self = spool.lock();
    if (!self) return;
    if (!written) return self->stop_storing();
    const std::lock_guard guard(self->mutex_);
    if (index >= self->window_start_) self->window_[index - self->window_start_].written = true;
    self->trim();
    self->wake_fill();
  };
}

void Spool::stop_storing() {
  const std::lock_guard lock(mutex_);
  storing_ = false;
  wake_fill();
  wake_readers();
}

void Spool::finish(bool whole) {
  const std::lock_guard lock(mutex_);
  state_ = whole ? State::complete : State::failed;
  wake_readers();
}

void Spool::wake_readers() {
  for (Reader* reader : readers_) {
    if (std::exchange(reader->waits_, false)) reader->more_->notify();
  }
}

void Spool::wake_fill() {
  if (std::exchange(fill_waits_, false)) room_->notify();
}

Spool::Reader::~Reader() {
  const std::lock_guard lock(spool_->mutex_);
  spool_->readers_.erase(place_);
  if (!spool_->storing_) spool_->wake_fill();
}

void Spool::Reader::set_client_left(std::shared_ptr<const std::atomic<bool>> flag) {
  const std::lock_guard lock(spool_->mutex_);
  client_left_ = std::move(flag);
}

Piece Spool::Reader::from_window(std::uint64_t offset) {
  Spool& spool = *spool_;
  position_ = offset;
  if (!spool.storing_) spool.wake_fill();
  const std::uint64_t index = offset / kChunkSize;
  if (offset >= spool.size_ || index < spool.window_start_) return {};
  ++spool.reads_;
  const store::ChunkPtr& chunk = spool.window_[index - spool.window_start_].chunk;
  const std::uint64_t end = std::min(spool.size_, (index + 1) * kChunkSize);
  return {.bytes = {chunk->data() + offset % kChunkSize, end - offset}, .owner = chunk};
}

Piece Spool::Reader::at_hand(std::uint64_t offset) {
  const std::lock_guard lock(spool_->mutex_);
  return from_window(offset);
}

net::Task<Piece> Spool::Reader::read(std::uint64_t offset, std::uint64_t end) {
  Spool& spool = *spool_;
  std::unique_lock lock(spool.mutex_);
  for (;;) {
    if (Piece piece = from_window(offset); piece.owner) co_return piece;
    if (offset < spool.size_) break;
    if (spool.state_ == State::complete) co_return Piece{Piece::Status::end};
    if (spool.state_ == State::failed) co_return Piece{Piece::Status::failed};
    waits_ = true;
    lock.unlock();
    const bool woken = co_await more_->wait();
    if (!woken) co_return Piece{Piece::Status::failed};
    lock.lock();
  }
  const std::uint64_t stored = spool.stored_chunks_ * kChunkSize;
  if (offset >= stored) co_return Piece{Piece::Status::lost};
  ObjectBody on_disk(loop_, spool.object_);
  lock.unlock();
  if (Piece piece = on_disk.at_hand(offset); piece.owner) co_return piece;
  co_return co_await on_disk.read(offset, std::min(end, stored));
}

net::Task<std::optional<std::uint64_t>> Spool::Reader::await_size() {
  Spool& spool = *spool_;
  std::unique_lock lock(spool.mutex_);
  // Only sending shows for sure that a client has gone.
  while (spool.storing_ && spool.state_ == State::flowing && !client_left()) {
    waits_ = true;
    lock.unlock();
    const bool woken = co_await more_->wait();
    if (!woken) co_return std::nullopt;
    lock.lock();
  }
  if (spool.state_ != State::complete) co_return std::nullopt;
  co_return spool.size_;
}

}  // namespace larder::cache
