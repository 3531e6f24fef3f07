#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "base/address.hpp"

struct ssl_st;

namespace larder::test {

// A request or a response.
struct Message {
  std::string head;  // Empty if the connection ended first.
  std::string body;
  bool whole = false;

  int status() const;
  std::string method() const;
  std::string target() const;
  // Every field of this name, joined with ", ".
  std::string operator[](std::string_view name) const;
};

// One end of a connection on loopback. It blocks, and shares no code with what it tests. A wait of
// more than a minute throws.
class Wire {
 public:
  explicit Wire(const HostPort& to);
  explicit Wire(int socket);
  ~Wire();
  Wire(const Wire&) = delete;
  Wire& operator=(const Wire&) = delete;

  // Takes over the session. False if the handshake fails.
  bool start_tls(ssl_st* session);
  ssl_st* tls() const { return tls_; }

  bool send(std::string_view bytes);
  // `fields` are lines that each end in CRLF. Host is example.test unless they say otherwise.
  void ask(std::string_view method, std::string_view target, std::string_view fields = {});

  Message read_head();
  // Adds to the message's body until that has `size` bytes, or ends.
  void read_body(Message& message, std::size_t size = SIZE_MAX);
  Message read();
  std::string read_raw(std::size_t size);
  // Whether the other side closes without sending more.
  bool ends();
  void finish_sending() const;
  // Any thread may call it.
  void hang_up() const;

 private:
  bool receive();
  std::optional<std::string> take_until(std::string_view ending);
  bool start_chunk(Message& message);

  int socket_;
  ssl_st* tls_ = nullptr;
  std::string unread_;
  bool reset_ = false;
  bool asked_head_ = false;
  bool chunked_ = false;
  bool until_close_ = false;
  std::size_t left_ = 0;  // Of the body, or of its chunk.
};

// `size` bytes in which no stretch repeats.
std::string content(std::size_t size, std::uint64_t seed = 1);
std::string chunk(std::string_view bytes);

}  // namespace larder::test
