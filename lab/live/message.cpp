#include "lab/live/message.hpp"

#include <boost/beast/http/basic_parser.hpp>

#include "lab/trace/text.hpp"

namespace larder::live {
namespace {

namespace http = boost::beast::http;
using boost::beast::error_code;
using boost::beast::string_view;

template <bool IsRequest>
class BeastParser final : public MessageParser, private http::basic_parser<IsRequest> {
 public:
  explicit BeastParser(BodySink sink) : sink_(std::move(sink)) {
    this->header_limit(kBufferBytes / 2);
    this->body_limit(boost::none);
    this->eager(true);
  }

  std::size_t feed(std::string_view bytes) override {
    std::size_t taken = 0;
    error_code error;
    while (taken < bytes.size() && !error && !done()) {
      taken += this->put(boost::asio::buffer(bytes.substr(taken)), error);
    }
    const bool is_stuck = taken == 0 && bytes.size() >= kBufferBytes;
    malformed_ = is_stuck || (error && error != http::error::need_more);
    return taken;
  }

  void finish() override {
    error_code error;
    if (head_.ends_at_close) this->put_eof(error);
  }

  bool done() const override { return this->is_done(); }
  bool malformed() const override { return malformed_; }
  const Head& head() const override { return head_; }

 private:
  void on_request_impl(http::verb, string_view method, string_view target, int,
                       error_code&) override {
    head_.method = method;
    head_.target = target;
  }
  void on_response_impl(int status, string_view, int, error_code&) override {
    head_.status = status;
  }
  void on_field_impl(http::field, string_view name, string_view value, error_code&) override {
    if (this->is_header_done()) return;  // A trailer.
    std::string& joined = head_.fields[trace::lower_case(name)];
    joined.append(joined.empty() ? "" : ", ").append(value);
  }
  void on_header_impl(error_code&) override {
    head_.keep_alive = this->keep_alive();
    head_.ends_at_close = this->need_eof();
  }
  std::size_t on_body_impl(string_view bytes, error_code&) override {
    if (sink_) sink_(bytes);
    return bytes.size();
  }
  std::size_t on_chunk_body_impl(std::uint64_t, string_view bytes, error_code& error) override {
    return on_body_impl(bytes, error);
  }
  void on_body_init_impl(const boost::optional<std::uint64_t>&, error_code&) override {}
  void on_chunk_header_impl(std::uint64_t, string_view, error_code&) override {}
  void on_finish_impl(error_code&) override {}

  BodySink sink_;
  Head head_;
  bool malformed_ = false;
};

}  // namespace

std::string_view Head::field(std::string_view name) const {
  const auto found = fields.find(name);
  return found == fields.end() ? std::string_view() : found->second;
}

std::unique_ptr<MessageParser> MessageParser::for_request() {
  return std::make_unique<BeastParser<true>>(nullptr);
}

std::unique_ptr<MessageParser> MessageParser::for_response(BodySink sink) {
  return std::make_unique<BeastParser<false>>(std::move(sink));
}

}  // namespace larder::live
