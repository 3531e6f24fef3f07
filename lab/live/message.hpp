#pragma once

#include <functional>
#include <map>
#include <memory>
#include <string>
#include <string_view>

namespace larder::live {

// The start of a request or of a response.
struct Head {
  std::string method;
  std::string target;
  int status = 0;
  bool keep_alive = false;
  bool ends_at_close = false;  // The body has neither a length nor chunks.
  // By lower-case name. Repeated fields are joined with commas.
  std::map<std::string, std::string, std::less<>> fields;

  // Empty when absent.
  std::string_view field(std::string_view name) const;
};

// Reads one HTTP/1 message from bytes that its caller receives. Beast stays behind this header.
class MessageParser {
 public:
  using BodySink = std::function<void(std::string_view)>;

  // A buffer of this size always lets the parser get further or fail.
  static constexpr std::size_t kBufferBytes = std::size_t{64} * 1024;

  // Drops the request's body.
  static std::unique_ptr<MessageParser> for_request();
  // For the answer to a GET.
  static std::unique_ptr<MessageParser> for_response(BodySink sink);

  virtual ~MessageParser() = default;
  // Returns how many bytes it took. Offer the rest again, with more behind them.
  virtual std::size_t feed(std::string_view bytes) = 0;
  // The peer closed the connection in good order.
  virtual void finish() = 0;

  virtual bool done() const = 0;
  virtual bool malformed() const = 0;
  virtual const Head& head() const = 0;
};

}  // namespace larder::live
