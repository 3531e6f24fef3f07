#pragma once

#include <memory>
#include <span>
#include <string_view>

#include "server/http/message.hpp"

namespace larder::net {

// Finds where a message's head ends, as its bytes come in.
class HeadScanner {
 public:
  enum class State { incomplete, complete, bare_line_feed };

  // `bytes` is all that has come of the message.
  State scan(std::string_view bytes);
  // Of the head, once it is complete.
  std::size_t size() const { return line_start_; }
  // Whether a field goes on over several lines.
  bool folded() const { return folded_; }

 private:
  std::size_t scanned_ = 0;
  std::size_t line_start_ = 0;
  bool folded_ = false;
};

// Beast's HTTP/1.1 parser, made strict about framing (RFC 9112, section 6). It reads one message
// after another, and allocates nothing.
class Http1Parser {
 public:
  struct BodyStep {
    bool malformed = false;
    std::size_t consumed = 0;
    std::size_t produced = 0;
  };

  Http1Parser();
  ~Http1Parser();

  // Each takes one whole head, and is false if that is malformed or its framing is ambiguous.
  // The request's `target` is as it was sent, and its `host` is not set.
  bool parse_request(std::string_view head, http::Request& request);
  bool parse_response(std::string_view head, bool after_head_request, http::Response& response);

  // Decodes in place: the body's bytes are moved to the front of `bytes`.
  BodyStep parse_body(std::span<char> bytes);

  bool done() const;
  bool ends_at_close() const;
  bool keep_alive() const;

 private:
  struct Beast;
  std::unique_ptr<Beast> beast_;
};

}  // namespace larder::net
