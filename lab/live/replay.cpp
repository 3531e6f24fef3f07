#include "lab/live/replay.hpp"

#include <boost/asio/co_spawn.hpp>
#include <boost/asio/io_context.hpp>
#include <boost/asio/ip/tcp.hpp>
#include <boost/asio/redirect_error.hpp>
#include <boost/asio/steady_timer.hpp>
#include <boost/asio/use_awaitable.hpp>
#include <deque>

#include "base/error.hpp"
#include "lab/live/body.hpp"
#include "lab/live/inbox.hpp"
#include "lab/live/origin.hpp"
#include "lab/live/outcome.hpp"
#include "lab/live/schedule.hpp"

namespace larder::live {
namespace {

namespace asio = boost::asio;
using asio::awaitable;
using asio::ip::tcp;
using boost::system::error_code;

constexpr Duration kTick = std::chrono::milliseconds(50);
// Keeps a target that is restarting from costing the rest of the trace.
constexpr Duration kPauseAfterRefusal = std::chrono::milliseconds(20);

// One request, and what came of it.
struct Exchange {
  std::size_t target = 0;
  std::string path;
  Duration due{0};
  BodyChecker body;
  std::optional<Duration> first_byte;
  Outcome outcome = Outcome::unlabelled;
  std::string failure;
  bool wrong = false;
  bool refused = false;
};

// Makes one request at a time, over one connection to each target.
struct Client {
  std::vector<tcp::socket> sockets;
  Inbox inbox;
  tcp::socket* waiting_on = nullptr;
  Duration last_progress{0};
  bool timed_out = false;
  error_code error;

  auto token() { return asio::redirect_error(asio::use_awaitable, error); }
};

void close(tcp::socket& socket) {
  error_code ignored;
  std::ignore = socket.close(ignored);
}

void judge(const MessageParser& response, bool timed_out, Exchange& exchange) {
  const Head& head = response.head();
  if (head.status > 200) {
    exchange.failure = fmt::format("status {}", head.status);
    return;
  }
  // Without a length or chunks, a short body is what a cut connection looks like.
  const bool framed = response.done() && !head.ends_at_close;
  exchange.wrong = exchange.body.wrong() || (framed && !exchange.body.whole());
  if (exchange.wrong) {
    exchange.failure = "wrong bytes";
  } else if (response.malformed()) {
    exchange.failure = "malformed response";
  } else if (!response.done() || !exchange.body.whole()) {
    exchange.failure = timed_out ? "timeout" : "connection cut";
  } else {
    exchange.outcome = outcome_of(head);
  }
}

class Replay {
 public:
  Replay(const trace::Source& source, const ReplayOptions& options)
      : options_(options),
        host_(options.host.empty() ? options.targets.at(0).authority() : options.host),
        schedule_(source, options) {
    for (const ServerUrl& target : options.targets) {
      endpoints_.push_back(resolve(target));
      result_.targets.push_back({.url = target.to_string()});
    }
  }

  ReplayResult run() {
    started_ = std::chrono::steady_clock::now();
    spawn(watch());
    for (working_ = 0; working_ < options_.connections; ++working_) {
      Client& client = clients_.emplace_back();
      while (client.sockets.size() < endpoints_.size()) client.sockets.emplace_back(io_);
      spawn(work(client));
    }
    io_.run();
    result_.elapsed = elapsed();
    result_.trace_tally = schedule_.tally();
    return result_;
  }

 private:
  Duration elapsed() const {
    return std::chrono::duration_cast<Duration>(std::chrono::steady_clock::now() - started_);
  }

  void spawn(awaitable<void> task) {
    asio::co_spawn(io_, std::move(task), [](const std::exception_ptr& thrown) {
      if (thrown) std::rethrow_exception(thrown);
    });
  }

  awaitable<void> wait_until(Duration due) {
    asio::steady_timer timer(io_, started_ + due);
    co_await timer.async_wait(asio::use_awaitable);
  }

  std::vector<tcp::endpoint> resolve(const ServerUrl& target) {
    if (target.tls) throw UserError("cannot replay to {}: use http://", target.to_string());
    error_code error;
    const auto found =
        tcp::resolver(io_).resolve(target.address.host, std::to_string(target.address.port), error);
    if (error) throw UserError("cannot resolve {}: {}", target.address.host, error.message());
    return {found.begin(), found.end()};
  }

  // One sweep for all deadlines costs less than a timer for each read.
  awaitable<void> watch() {
    while (result_.complete) {
      co_await wait_until(elapsed() + kTick);
      result_.elapsed = elapsed();
      for (Client& client : clients_) {
        if (client.waiting_on == nullptr) continue;
        if (result_.elapsed - client.last_progress < options_.timeout) continue;
        client.timed_out = true;
        close(*client.waiting_on);
      }
      if (options_.on_progress &&
          !options_.on_progress(result_, schedule_.progress(result_.elapsed))) {
        stop_early();
      }
    }
  }

  void stop_early() {
    result_.complete = false;
    io_.stop();
  }

  awaitable<void> work(Client& client) {
    std::size_t refusals = 0;
    while (const auto item = schedule_.next(elapsed())) {
      if (item->due > elapsed()) co_await wait_until(item->due);
      Exchange exchange = prepare(*item);
      co_await fetch(client, exchange);
      record(exchange);
      refusals = exchange.refused ? refusals + 1 : 0;
      if (refusals >= endpoints_.size()) co_await wait_until(elapsed() + kPauseAfterRefusal);
    }
    if (--working_ == 0) io_.stop();
  }

  Exchange prepare(const Schedule::Item& item) const {
    const std::size_t target = item.number % endpoints_.size();
    std::string path = fmt::format("{}/{}", options_.targets[target].path, item.request.id);
    if (options_.send_size) {
      path += fmt::format("?size={}", scaled_size(item.request.size, *options_.send_size));
    }
    return {.target = target,
            .path = std::move(path),
            .due = item.due,
            .body = BodyChecker(item.request.id)};
  }

  awaitable<void> fetch(Client& client, Exchange& exchange) {
    tcp::socket& socket = client.sockets[exchange.target];
    client.waiting_on = &socket;
    client.last_progress = elapsed();
    client.timed_out = false;
    const bool reused = socket.is_open();
    if (reused) co_await ask(client, socket, exchange);
    // A server may close an idle connection just as a request sets out: that is no failure.
    if (!reused || (!exchange.first_byte && !client.timed_out)) {
      exchange.failure.clear();
      co_await connect(client, socket, exchange);
      if (socket.is_open()) co_await ask(client, socket, exchange);
    }
    client.waiting_on = nullptr;
  }

  awaitable<void> connect(Client& client, tcp::socket& socket, Exchange& exchange) {
    for (const tcp::endpoint& endpoint : endpoints_[exchange.target]) {
      co_await socket.async_connect(endpoint, client.token());
      if (!client.error) std::ignore = socket.set_option(tcp::no_delay(true), client.error);
      if (!client.error) co_return;
      close(socket);
      if (client.timed_out) break;
    }
    exchange.refused = true;
    exchange.failure = "cannot connect: " + (client.timed_out ? "timeout" : client.error.message());
  }

  awaitable<void> ask(Client& client, tcp::socket& socket, Exchange& exchange) {
    const std::string request = fmt::format(
        "GET {} HTTP/1.1\r\nHost: {}\r\nUser-Agent: larder-replay\r\n\r\n", exchange.path, host_);
    client.error.clear();
    client.inbox.clear();
    for (asio::const_buffer rest = asio::buffer(request); rest.size() > 0 && !client.error;) {
      rest += co_await socket.async_write_some(rest, client.token());
    }
    std::unique_ptr<MessageParser> response;
    do {  // Interim responses, such as 103, come before the real one.
      response = MessageParser::for_response(
          [&exchange](std::string_view bytes) { exchange.body.feed(bytes); });
      co_await receive(client, socket, *response, exchange);
    } while (response->done() && response->head().status < 200);
    judge(*response, client.timed_out, exchange);
    if (!response->done() || !response->head().keep_alive || !client.inbox.empty()) close(socket);
  }

  awaitable<void> receive(Client& client, tcp::socket& socket, MessageParser& response,
                          Exchange& exchange) {
    client.inbox.feed(response);
    while (!response.done() && !response.malformed() && !exchange.body.wrong() && !client.error) {
      const asio::mutable_buffer room(client.inbox.room().data(), client.inbox.room().size());
      client.inbox.received(co_await socket.async_read_some(room, client.token()));
      if (client.error == asio::error::eof) response.finish();
      if (client.error) break;
      client.last_progress = elapsed();
      if (!exchange.first_byte) exchange.first_byte = client.last_progress;
      client.inbox.feed(response);
    }
  }

  void record(const Exchange& exchange) {
    ++result_.requests;
    ++result_.targets[exchange.target].requests;
    if (!exchange.failure.empty()) return record_failure(exchange);
    failing_since_.reset();
    result_.latency.add(elapsed() - exchange.due);
    result_.first_byte.add(*exchange.first_byte - exchange.due);
    result_.bytes += exchange.body.received();
    if (exchange.outcome == Outcome::hit) ++result_.hits;
    if (exchange.outcome == Outcome::collapsed) ++result_.collapsed;
    if (exchange.outcome == Outcome::revalidated) ++result_.revalidated;
    if (exchange.outcome == Outcome::unlabelled) ++result_.unlabelled;
    if (exchange.outcome == Outcome::miss || exchange.outcome == Outcome::unlabelled) {
      ++result_.misses;
      result_.miss_bytes += exchange.body.received();
    }
  }

  void record_failure(const Exchange& exchange) {
    ++result_.errors;
    ++result_.targets[exchange.target].errors;
    if (exchange.wrong) ++result_.wrong_bytes;
    ReplayResult::Failure& failure = result_.failures[exchange.failure];
    if (failure.requests++ == 0) {
      failure.first = "http://" + options_.targets[exchange.target].authority() + exchange.path;
    }
    if (exchange.refused) ++refusals_;
    if (!failing_since_) failing_since_ = elapsed();
    // Nobody listens, most likely because of a mistyped address: say so soon.
    const bool never_connected = refusals_ == result_.requests;
    const Duration patience = never_connected ? std::chrono::seconds(1) : options_.timeout;
    if (elapsed() - *failing_since_ >= patience) stop_early();
  }

  const ReplayOptions& options_;
  const std::string host_;
  Schedule schedule_;
  ReplayResult result_;
  std::chrono::steady_clock::time_point started_;
  std::optional<Duration> failing_since_;
  std::uint64_t refusals_ = 0;
  unsigned working_ = 0;
  asio::io_context io_{1};
  std::vector<std::vector<tcp::endpoint>> endpoints_;
  std::deque<Client> clients_;
};

}  // namespace

ReplayResult replay(const trace::Source& source, const ReplayOptions& options) {
  LARDER_INVARIANT(!options.targets.empty() && options.connections > 0);
  return Replay(source, options).run();
}

}  // namespace larder::live
