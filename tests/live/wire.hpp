#pragma once

#include <functional>
#include <string>
#include <string_view>
#include <thread>

#include "base/address.hpp"

// Plain blocking sockets on loopback, so that tests share no code with what they test.
namespace larder::test {

// Sends `bytes`, and returns all that arrives until the server closes.
std::string converse(std::uint16_t port, std::string_view bytes);

// Answers requests with exact bytes, one connection at a time.
class ScriptedServer {
 public:
  struct Reply {
    std::string bytes;
    bool then_close = false;
  };
  // Called with the head of each request.
  using Script = std::function<Reply(const std::string&)>;

  // Without a script, it holds its port and refuses every connection.
  explicit ScriptedServer(Script script = nullptr);
  ~ScriptedServer();

  ServerUrl url() const { return {.address = {"127.0.0.1", port_}}; }

 private:
  void serve(int connection) const;

  Script script_;
  int listener_;
  std::uint16_t port_ = 0;
  std::thread thread_;
};

}  // namespace larder::test
