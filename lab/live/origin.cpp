#include "lab/live/origin.hpp"

#include <boost/asio/co_spawn.hpp>
#include <boost/asio/detached.hpp>
#include <boost/asio/io_context.hpp>
#include <boost/asio/ip/tcp.hpp>
#include <boost/asio/redirect_error.hpp>
#include <boost/asio/steady_timer.hpp>
#include <boost/asio/use_awaitable.hpp>
#include <mutex>
#include <thread>

#include "base/error.hpp"
#include "lab/live/inbox.hpp"
#include "lab/live/site.hpp"

namespace larder::live {
namespace {

namespace asio = boost::asio;
using asio::awaitable;
using asio::ip::tcp;
using boost::system::error_code;

constexpr std::uint64_t kPieceBytes = 128 * kKiB;
constexpr Duration kPauseWhenOutOfSockets = std::chrono::milliseconds(50);

auto into(error_code& error) {
  return asio::redirect_error(asio::use_awaitable, error);
}

awaitable<void> pause(Duration duration) {
  asio::steady_timer timer(co_await asio::this_coro::executor, duration);
  co_await timer.async_wait(asio::use_awaitable);
}

awaitable<bool> send(tcp::socket& socket, std::string_view bytes) {
  error_code error;
  while (!bytes.empty() && !error) {
    const asio::const_buffer buffer(bytes.data(), bytes.size());
    bytes.remove_prefix(co_await socket.async_write_some(buffer, into(error)));
  }
  co_return !error;
}

// False when the connection ends before the request is done or known to be malformed.
awaitable<bool> receive(tcp::socket& socket, Inbox& inbox, MessageParser& parser) {
  error_code error;
  for (inbox.feed(parser); !parser.done() && !parser.malformed() && !error; inbox.feed(parser)) {
    const asio::mutable_buffer room(inbox.room().data(), inbox.room().size());
    inbox.received(co_await socket.async_read_some(room, into(error)));
  }
  co_return !error;
}

}  // namespace

class Origin::Server {
 public:
  explicit Server(const OriginOptions& options) : address_(options.listen), site_(options) {
    try {
      const auto found = tcp::resolver(io_).resolve(address_.host, std::to_string(address_.port));
      acceptor_ = tcp::acceptor(io_, found.begin()->endpoint());
    } catch (const boost::system::system_error& error) {
      throw UserError("cannot listen on {}: {}", address_.to_string(), error.code().message());
    }
    address_.port = acceptor_.local_endpoint().port();
    asio::co_spawn(io_, accept(), asio::detached);
    thread_ = std::jthread([this] { io_.run(); });
  }
  ~Server() { io_.stop(); }

  const HostPort& address() const { return address_; }
  const Site& site() const { return site_; }
  OriginTally tally() const {
    const std::scoped_lock lock(mutex_);
    return tally_;
  }

 private:
  void count(std::uint64_t OriginTally::* counter, std::uint64_t amount = 1) {
    const std::scoped_lock lock(mutex_);
    tally_.*counter += amount;
  }

  awaitable<void> accept() {
    while (true) {
      error_code error;
      tcp::socket socket(io_);
      co_await acceptor_.async_accept(socket, into(error));
      if (error) {
        co_await pause(kPauseWhenOutOfSockets);
        continue;
      }
      std::ignore = socket.set_option(tcp::no_delay(true), error);
      asio::co_spawn(io_, serve(std::move(socket)), asio::detached);
    }
  }

  awaitable<void> serve(tcp::socket socket) {
    Inbox inbox;
    bool is_new = true;
    for (bool open = true; open;) {
      const auto parser = MessageParser::for_request();
      open = co_await receive(socket, inbox, *parser);
      if (!open) break;
      const Head& request = parser->head();
      const Answer answer = parser->malformed() ? Answer::plain(400, "the request is malformed")
                                                : site_.answer(request, tally());
      if (answer.counted) {
        count(&OriginTally::requests);
        if (std::exchange(is_new, false)) count(&OriginTally::connections);
        if (answer.status == 304) count(&OriginTally::not_modified);
      }
      if (answer.delay > Duration::zero()) co_await pause(answer.delay);
      const bool keep_alive = request.keep_alive && !parser->malformed();
      const bool sent = co_await respond(socket, answer, request.method != "HEAD", keep_alive);
      open = sent && keep_alive;
    }
  }

  // The head shares its write with the first piece of the body.
  awaitable<bool> respond(tcp::socket& socket, const Answer& answer, bool with_body,
                          bool keep_alive) {
    std::string bytes = answer.head(system_clock().now(), keep_alive);
    if (with_body) bytes += answer.text;
    std::size_t start = bytes.size();
    std::uint64_t offset = answer.offset;
    const std::uint64_t end = offset + (with_body ? answer.length : 0);
    bool sent = false;
    do {
      const std::size_t piece = std::min(kPieceBytes, end - offset);
      bytes.resize(start + piece);
      if (piece > 0) answer.object->fill(offset, std::span(bytes).subspan(start));
      count(&OriginTally::bytes, piece);
      sent = co_await send(socket, bytes);
      offset += piece;
      start = 0;
    } while (sent && offset < end);
    co_return sent;
  }

  HostPort address_;
  const Site site_;
  mutable std::mutex mutex_;
  OriginTally tally_;
  asio::io_context io_{1};
  tcp::acceptor acceptor_{io_};
  std::jthread thread_;
};

Origin::Origin(const OriginOptions& options) : server_(std::make_unique<Server>(options)) {}

Origin::~Origin() = default;

const HostPort& Origin::address() const {
  return server_->address();
}

std::string Origin::url() const {
  return "http://" + address().to_string();
}

OriginTally Origin::tally() const {
  return server_->tally();
}

const trace::Tally& Origin::trace_tally() const {
  return server_->site().trace_tally();
}

}  // namespace larder::live
