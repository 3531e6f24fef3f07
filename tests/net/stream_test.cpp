// A Stream on a real loopback connection, above all where it skips a read and waits for an edge.

#include "server/net/stream.hpp"

#include <arpa/inet.h>
#include <gtest/gtest.h>

#include <array>
#include <future>

#include "server/net/acceptor.hpp"
#include "server/net/descriptor.hpp"

namespace larder::net {
namespace {

using namespace std::chrono_literals;

template <typename T>
Task<> deliver(Task<T> task, std::shared_ptr<std::promise<T>> result) {
  T value = co_await task;
  result->set_value(std::move(value));
}

template <typename T>
T get(std::future<T> future) {
  if (future.wait_for(60s) != std::future_status::ready) throw std::runtime_error("no result");
  return future.get();
}

class StreamTest : public testing::Test {
 protected:
  StreamTest() {
    acceptor.start([this](const Accepted& accepted) {
      stream.emplace(loop, accepted.socket);
      connected.set_value();
    });
    loop.start("test");
    const sockaddr_in to{AF_INET, htons(acceptor.address().port), {htonl(INADDR_LOOPBACK)}};
    EXPECT_EQ(::connect(client.get(), reinterpret_cast<const sockaddr*>(&to), sizeof to), 0);
    get(connected.get_future());
  }
  ~StreamTest() override { loop.stop(); }

  void on_loop(const std::function<void()>& work) {
    const auto task = std::make_shared<std::packaged_task<void()>>(work);
    auto done = task->get_future();
    loop.post([task] { (*task)(); });
    get(std::move(done));
  }

  // Returns once the task has reached its first wait.
  template <typename T>
  std::future<T> start(Task<T> task) {
    const auto result = std::make_shared<std::promise<T>>();
    auto future = result->get_future();
    on_loop([&] { loop.spawn(deliver(std::move(task), result)); });
    return future;
  }

  std::future<ReadResult> read() { return start(stream->read_some(buffer, 10s)); }
  void send(std::string_view bytes) const {
    ASSERT_EQ(::send(client.get(), bytes.data(), bytes.size(), 0), std::ssize(bytes));
  }

  ManualClock clock;
  Loop loop{clock};
  Acceptor acceptor{loop, {"127.0.0.1", 0}};
  Descriptor client{::socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0)};
  std::promise<void> connected;
  std::optional<Stream> stream;
  std::array<char, 64> buffer{};
};

TEST_F(StreamTest, ReadsBytesThatCameWhileNobodyWaited) {
  for (int i = 0; i < 100; ++i) {
    send("abc");
    if (i % 2 == 0) on_loop([] {});
    ASSERT_EQ(get(read()).size, 3);
  }
}

TEST_F(StreamTest, SeesACloseThatCameWithTheLastBytes) {
  auto first = read();
  on_loop([&] {
    send("abc");
    client.reset();
  });
  EXPECT_EQ(get(std::move(first)).size, 3);
  EXPECT_EQ(get(read()).status, IoStatus::closed);
}

TEST_F(StreamTest, SeesAResetThatCameWithTheLastBytes) {
  auto first = read();
  on_loop([&] {
    send("abc");
    const ::linger at_once{.l_onoff = 1, .l_linger = 0};
    ::setsockopt(client.get(), SOL_SOCKET, SO_LINGER, &at_once, sizeof at_once);
    client.reset();
  });
  EXPECT_EQ(get(std::move(first)).size, 3);
  EXPECT_EQ(get(read()).status, IoStatus::failed);
}

TEST_F(StreamTest, ReportsAHangUpBehindUnreadBytes) {
  std::promise<void> hung_up;
  on_loop([&] { stream->on_hang_up([&] { hung_up.set_value(); }); });
  send("abc");
  ::shutdown(client.get(), SHUT_WR);
  get(hung_up.get_future());
  EXPECT_EQ(get(read()).size, 3);
}

TEST_F(StreamTest, AReadThatTimedOutCanBeTriedAgain) {
  auto first = read();
  clock.advance(11s);
  EXPECT_EQ(get(std::move(first)).status, IoStatus::timed_out);
  send("abc");
  EXPECT_EQ(get(read()).size, 3);
}

TEST_F(StreamTest, CancellingAReadLeavesAWaitingWriteAlone) {
  const std::string body(32 * kMiB, 'x');
  auto written = start(stream->write(body, 10s));
  auto cancelled = read();
  on_loop([&] { stream->cancel_read(); });
  EXPECT_EQ(get(std::move(cancelled)).status, IoStatus::cancelled);
  std::string received(body.size(), '\0');
  EXPECT_EQ(::recv(client.get(), received.data(), received.size(), MSG_WAITALL), std::ssize(body));
  EXPECT_EQ(get(std::move(written)), IoStatus::ok);
}

TEST_F(StreamTest, StoppingTheLoopCancelsAWait) {
  auto waiting = read();
  loop.stop();
  EXPECT_EQ(get(std::move(waiting)).status, IoStatus::cancelled);
}

}  // namespace
}  // namespace larder::net
