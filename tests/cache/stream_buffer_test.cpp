#include "server/cache/fill/stream_buffer.hpp"

#include <gtest/gtest.h>

#include "tests/cache/on_loop.hpp"
#include "tests/rig/rig.hpp"

namespace larder::cache {
namespace {

using store::kChunkSize;
using Status = Piece::Status;
using Readers = StreamBuffer::Readers;

template <typename T>
bool is_waiting(const std::future<T>& future) {
  return future.wait_for(std::chrono::seconds(0)) != std::future_status::ready;
}

class Buffering : public testing::Test {
 protected:
  void TearDown() override { on.loop.stop(); }

  void begin_storing() {
    const std::string key = "http://example.test/a";
    writer = store->create(store->fence(key), {.key = key}, {}).writer;
    buffer->begin(writer->object());
  }

  // As a fill does with each whole chunk. Chunk number N is full of the byte N.
  void fill(const store::MutableChunkPtr& chunk) {
    std::fill_n(chunk->data(), kChunkSize, static_cast<char>(chunks));
    if (writer) writer->append(chunk, kChunkSize, buffer->on_written());
    buffer->publish(++chunks * kChunkSize);
  }

  void add_chunks(int count) {
    for (int i = 0; i < count; ++i) fill(on.finish(buffer->extend(kChunkSize)));
  }

  std::future<Piece> begin_read(StreamBuffer::Reader& reader, std::uint64_t chunk) {
    return on.begin(reader.read(chunk * kChunkSize, UINT64_MAX));
  }

  void expect_chunk(StreamBuffer::Reader& reader, std::uint64_t chunk) {
    const Piece piece = begin_read(reader, chunk).get();
    EXPECT_TRUE(piece.bytes == std::string(kChunkSize, static_cast<char>(chunk))) << chunk;
  }

  test::TempDir directory;
  test::OnLoop on;
  std::unique_ptr<store::Store> store =
      store::Store::open({.path = directory.path() / "store", .size = 64 * kMiB, .ram = 16 * kMiB});
  std::shared_ptr<StreamBuffer> buffer = std::make_shared<StreamBuffer>(on.loop, *store);
  std::unique_ptr<store::Writer> writer;
  std::uint64_t chunks = 0;
};

TEST_F(Buffering, AReaderWaitsForBytesAndThenLearnsHowTheBodyEnded) {
  for (const bool whole : {true, false}) {
    buffer = std::make_shared<StreamBuffer>(on.loop, *store);
    chunks = 0;
    const auto reader = buffer->attach(on.loop);
    auto first = begin_read(*reader, 0);
    EXPECT_TRUE(is_waiting(first));
    add_chunks(1);
    EXPECT_EQ(first.get().bytes.size(), kChunkSize);
    auto second = begin_read(*reader, 1);
    buffer->finish(whole);
    EXPECT_EQ(second.get().status, whole ? Status::end : Status::failed);
    EXPECT_EQ(buffer->attach(on.loop) != nullptr, whole);
  }
}

TEST_F(Buffering, WhileItIsStoredASlowReaderHoldsNobodyBackAndReadsFromDisk) {
  const auto slow = buffer->attach(on.loop);
  begin_storing();
  add_chunks(100);
  EXPECT_FALSE(slow->at_hand(0).owner);
  for (const int chunk : {0, 50, 99}) expect_chunk(*slow, chunk);
  const auto late = buffer->attach(on.loop);
  ASSERT_TRUE(late);
  expect_chunk(*late, 0);
}

TEST_F(Buffering, OtherwiseItsOnlyReaderSetsThePace) {
  const auto reader = buffer->attach(on.loop);
  add_chunks(8);
  auto ninth = on.begin(buffer->extend(kChunkSize));
  EXPECT_TRUE(is_waiting(ninth));
  expect_chunk(*reader, 1);
  EXPECT_TRUE(ninth.get());
  EXPECT_FALSE(buffer->attach(on.loop)) << "the start of the body is gone";
}

TEST_F(Buffering, AReaderThatFallsAWindowBehindTheFastestLosesItsBytes) {
  const auto slow = buffer->attach(on.loop);
  const auto fast = buffer->attach(on.loop);
  add_chunks(64);
  expect_chunk(*slow, 0);
  auto starving = begin_read(*fast, 64);
  add_chunks(1);
  EXPECT_EQ(starving.get().status, Status::ok);
  EXPECT_EQ(begin_read(*slow, 0).get().status, Status::lost);
  expect_chunk(*slow, 1);
}

TEST_F(Buffering, TakesNoMoreOnceNobodyReadsOrStoresIt) {
  auto reader = buffer->attach(on.loop);
  add_chunks(1);
  reader.reset();
  EXPECT_FALSE(on.finish(buffer->extend(kChunkSize)));
}

TEST_F(Buffering, ClosesOnlyWhileNoClientIsPresent) {
  const auto left = std::make_shared<std::atomic<bool>>(false);
  const auto reader = buffer->attach(on.loop);
  reader->set_client_left(left);
  EXPECT_EQ(buffer->readers(), Readers::present);
  EXPECT_FALSE(buffer->close_unless_read());
  *left = true;
  EXPECT_EQ(buffer->readers(), Readers::left);
  EXPECT_TRUE(buffer->close_unless_read());
  EXPECT_FALSE(buffer->attach(on.loop));
}

}  // namespace
}  // namespace larder::cache
