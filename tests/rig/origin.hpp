#pragma once

#include <condition_variable>
#include <deque>
#include <functional>
#include <list>
#include <mutex>
#include <set>
#include <thread>

#include "tests/rig/wire.hpp"

namespace larder::test {

inline constexpr const char* kCacheable = "Cache-Control: max-age=100\r\n";

class Origin;

// One request, as an origin's script sees it. Its body has not been read.
struct Call {
  Message request;
  Wire& wire;
  std::size_t number;  // From 1, over all connections.
  Origin& origin;

  // A negative length makes the body chunked.
  void start(int status, std::string_view fields, std::int64_t length) const;
  void reply(int status, std::string_view fields, std::string_view body) const;
  // As a file server would: with an ETag, and a 304 or a 206 where the request calls for one.
  void serve(std::string_view body, std::string_view etag,
             std::string_view fields = kCacheable) const;
  // Until the test calls Origin::release with this name.
  void hold(const std::string& barrier) const;
};

// A scripted origin on loopback, with a thread for each connection.
class Origin {
 public:
  using Script = std::function<void(Call&)>;
  using MakeTlsSession = std::function<ssl_st*()>;

  explicit Origin(Script script, const HostPort& at = {"127.0.0.1", 0}, MakeTlsSession tls = {});
  ~Origin();

  const HostPort& address() const { return address_; }
  std::string url() const { return "http://" + address_.to_string(); }

  std::size_t requests();
  std::size_t connections();
  // Of the bodies sent by reply() and serve().
  std::size_t bytes();
  // Waits for it. The first is 1.
  Message request(std::size_t number);
  void release(const std::string& barrier);
  // Closes its connections, and refuses new ones.
  void stop();

 private:
  friend struct Call;

  void accept_all();
  void converse(int socket);

  Script script_;
  MakeTlsSession tls_;
  HostPort address_;
  int listener_;
  std::mutex mutex_;
  std::condition_variable changed_;
  std::deque<Message> requests_;
  std::size_t bytes_ = 0;
  std::set<std::string> released_;
  bool stopped_ = false;
  std::set<Wire*> wires_;
  std::list<std::thread> threads_;
  std::thread acceptor_;
};

// Refuses connections. It is on a loopback address of its own, so that no other test takes the
// port.
HostPort dead_address();

}  // namespace larder::test
