// Beast 1.81 asserts, wrongly, when an empty chunked body arrives in pieces.
#define BOOST_DISABLE_ASSERTS

#include "server/net/http1_parser.hpp"

#include <array>
#include <boost/beast/http/basic_parser.hpp>
#include <cstring>

#include "server/http/syntax.hpp"

namespace larder::net {
namespace {

namespace beast = boost::beast;
using beast::error_code;

// Some origins put a word such as "identity" or "binary" in Transfer-Encoding. Their body ends with
// the connection (RFC 9112, section 6.3). A real coding would have to be undone, and is refused.
bool is_readable(std::string_view coding, bool in_request) {
  constexpr auto kCompressing = std::to_array<std::string_view>(
      {"br", "compress", "deflate", "gzip", "x-compress", "x-gzip", "zstd"});
  if (equal_ignoring_case(coding, "chunked")) return true;
  return !in_request && http::is_token(coding) && !http::is_one_of(coding, kCompressing);
}

template <bool kIsRequest>
class Parser final : public beast::http::basic_parser<kIsRequest> {
 public:
  using Message = std::conditional_t<kIsRequest, http::Request, http::Response>;

  explicit Parser(Message& message) : message_(&message) {
    this->header_limit(UINT32_MAX);
    this->body_limit(boost::none);
    message.fields.clear();
  }

  bool parse_head(std::string_view head) {
    error_code error;
    const std::size_t used = this->put(boost::asio::buffer(head), error);
    message_ = nullptr;  // Trailers are dropped.
    const bool encoded = encodings_ > 0;
    const bool ambiguous = (encoded && (encodings_ > 1 || length_ || old_version_)) ||
                           (kIsRequest && lengths_ > 1) || unreadable_framing_;
    return !error && used == head.size() && this->is_header_done() && !ambiguous;
  }

  Http1Parser::BodyStep parse_body(std::span<char> bytes) {
    this->eager(true);
    decoded_end_ = bytes.data();
    error_code error;
    const std::size_t used = this->put(boost::asio::buffer(bytes.data(), bytes.size()), error);
    return {.malformed = error && error != beast::http::error::need_more,
            .consumed = used,
            .produced = static_cast<std::size_t>(decoded_end_ - bytes.data())};
  }

  std::optional<std::uint64_t> length() const { return length_; }

 private:
  void on_request_impl(beast::http::verb /*verb*/, beast::string_view method,
                       beast::string_view target, int version, error_code& /*error*/) override {
    old_version_ = version < 11;
    if constexpr (kIsRequest) {
      message_->method = method;
      message_->target = target;
      message_->version = old_version_ ? http::Version::http10 : http::Version::http11;
    }
  }

  void on_response_impl(int status, beast::string_view reason, int version,
                        error_code& /*error*/) override {
    old_version_ = version < 11;
    if constexpr (!kIsRequest) {
      message_->status = status;
      message_->reason = reason;
    }
  }

  void on_field_impl(beast::http::field field, beast::string_view name, beast::string_view value,
                     error_code& /*error*/) override {
    if (message_ == nullptr) return;
    if (field == beast::http::field::content_length) {
      ++lengths_;
      length_ = http::parse_decimal(value);
      unreadable_framing_ = unreadable_framing_ || !length_ || *length_ > INT64_MAX;
    } else if (field == beast::http::field::transfer_encoding) {
      ++encodings_;
      unreadable_framing_ = unreadable_framing_ || !is_readable(value, kIsRequest);
    } else {
      message_->fields.add(name, value);
    }
  }

  std::size_t on_body_impl(beast::string_view body, error_code& /*error*/) override {
    if (body.data() != decoded_end_) std::memmove(decoded_end_, body.data(), body.size());
    decoded_end_ += body.size();
    return body.size();
  }

  std::size_t on_chunk_body_impl(std::uint64_t /*remaining*/, beast::string_view body,
                                 error_code& error) override {
    return on_body_impl(body, error);
  }

  void on_header_impl(error_code& /*error*/) override {}
  void on_body_init_impl(const boost::optional<std::uint64_t>& /*length*/,
                         error_code& /*error*/) override {}
  void on_chunk_header_impl(std::uint64_t /*size*/, beast::string_view /*extensions*/,
                            error_code& /*error*/) override {}
  void on_finish_impl(error_code& /*error*/) override {}

  Message* message_;
  char* decoded_end_ = nullptr;
  std::optional<std::uint64_t> length_;
  unsigned lengths_ = 0;
  unsigned encodings_ = 0;
  bool unreadable_framing_ = false;
  bool old_version_ = false;
};

}  // namespace

HeadScanner::State HeadScanner::scan(std::string_view bytes) {
  for (;;) {
    const std::size_t line_feed = bytes.find('\n', scanned_);
    if (line_feed == std::string_view::npos) {
      scanned_ = bytes.size();
      return State::incomplete;
    }
    const std::string_view line = bytes.substr(line_start_, line_feed - line_start_);
    if (!line.ends_with('\r')) return State::bare_line_feed;
    scanned_ = line_start_ = line_feed + 1;
    if (line.size() == 1) return State::complete;
    folded_ = folded_ || line.front() == ' ' || line.front() == '\t';
  }
}

struct Http1Parser::Beast {
  template <typename Visit>
  auto visit(Visit visit) {
    return request ? visit(*request) : visit(*response);
  }

  std::optional<Parser<true>> request;
  std::optional<Parser<false>> response;
};

Http1Parser::Http1Parser() : beast_(std::make_unique<Beast>()) {}
Http1Parser::~Http1Parser() = default;

bool Http1Parser::parse_request(std::string_view head, http::Request& request) {
  auto& parser = beast_->request.emplace(request);
  if (!parser.parse_head(head)) return false;
  request.body_size = parser.length().value_or(0);
  if (parser.chunked()) request.body_size.reset();
  return true;
}

bool Http1Parser::parse_response(std::string_view head, bool after_head_request,
                                 http::Response& response) {
  // Some servers leave out the space before an empty reason, which Beast insists on.
  constexpr std::size_t kUpToReason = std::string_view("HTTP/1.1 200").size();
  std::string mended;
  if (head.find('\r') == kUpToReason) head = mended.assign(head).insert(kUpToReason, " ");

  auto& parser = beast_->response.emplace(response);
  parser.skip(after_head_request);
  if (!parser.parse_head(head)) return false;
  response.content_length = parser.length();
  return response.status >= 100;
}

Http1Parser::BodyStep Http1Parser::parse_body(std::span<char> bytes) {
  return beast_->visit([&](auto& parser) { return parser.parse_body(bytes); });
}

bool Http1Parser::done() const {
  return beast_->visit([](auto& parser) { return parser.is_done(); });
}

bool Http1Parser::ends_at_close() const {
  return beast_->visit([](auto& parser) { return parser.need_eof(); });
}

bool Http1Parser::keep_alive() const {
  return beast_->visit([](auto& parser) { return parser.keep_alive(); });
}

}  // namespace larder::net
