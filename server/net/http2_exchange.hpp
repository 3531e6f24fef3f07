#pragma once

#include <string>

#include "server/net/http2_link.hpp"
#include "server/net/http2_request.hpp"

namespace larder::net {

// One HTTP/2 stream. It holds no response bytes: send() waits until the client's window has taken
// them. It holds request bytes only up to the window, which reopens as the handler reads.
class Http2Exchange final : public Exchange {
 public:
  Http2Exchange(Http2Link& link, std::int32_t id);
  ~Http2Exchange() override;
  Http2Exchange(const Http2Exchange&) = delete;
  Http2Exchange& operator=(const Http2Exchange&) = delete;

  // Null once the exchange is gone, though nghttp2 may still know its stream.
  static Http2Exchange* of(nghttp2_session* session, std::int32_t id);

  // Once the head has come: runs the handler, or refuses the request.
  Task<> serve();
  std::int32_t id() const { return id_; }
  bool closed() const { return closed_; }
  bool response_ended() const { return response_ended_; }

  // Called from nghttp2's callbacks. None resumes a coroutine.
  void on_field(std::string_view name, std::string_view value);
  void on_data(std::string_view bytes);
  void on_request_end();
  void on_frame_sent(const nghttp2_frame_hd& frame);
  // Moves the next `size` bytes of the response's body to the link.
  void emit(std::size_t size);
  void on_close();
  void reset(std::uint32_t error_code);

  const http::Request& request() const override { return builder_.request; }
  const Client& client() const override { return link_.client; }
  Loop& loop() const override { return link_.stream.loop(); }
  Task<BodyPiece> read_body() override;
  void cancel_body() override;
  Task<bool> send_interim(const ResponseHead& head) override;
  void start_response(const ResponseHead& head) override;
  Task<bool> send(std::span<const std::string_view> pieces, bool last) override;
  std::size_t send_room() const override;
  void on_client_left(const std::function<void()>& callback) override;
  Stream* take_connection(std::string_view& /*unread*/) override { return nullptr; }

 private:
  enum class Follows { another_head, body, nothing };

  static ssize_t provide_data(nghttp2_session* session, std::int32_t id, std::uint8_t* buffer,
                              std::size_t room, std::uint32_t* flags, nghttp2_data_source* source,
                              void* user_data);

  Task<> refuse(RequestError refusal);
  void submit_head(const ResponseHead& head, Follows follows);
  Task<bool> wait_until_sent();

  Http2Link& link_;
  const std::int32_t id_;
  Http2RequestBuilder builder_;
  bool closed_ = false;
  std::function<void()> on_client_left_;

  std::string arrived_;
  std::string being_read_;
  std::uint64_t body_read_ = 0;
  bool request_ended_ = false;
  bool expects_continue_ = false;
  bool body_cancelled_ = false;
  Wakeup reader_;

  http::Response response_;
  std::span<const std::string_view> pieces_;  // Of the send() under way.
  std::size_t piece_offset_ = 0;
  std::size_t unsent_ = 0;
  std::uint64_t body_sent_ = 0;
  unsigned heads_queued_ = 0;
  bool head_submitted_ = false;
  bool ending_ = false;
  bool response_ended_ = false;
  Wakeup writer_;
};

}  // namespace larder::net
