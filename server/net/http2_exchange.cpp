#include "server/net/http2_exchange.hpp"

#include <algorithm>
#include <vector>

namespace larder::net {
namespace {

// nghttp2 copies name and value, and puts the name in lower case.
nghttp2_nv pair_of(std::string_view name, std::string_view value) {
  const auto bytes = [](std::string_view text) {
    return reinterpret_cast<std::uint8_t*>(const_cast<char*>(text.data()));
  };
  return {bytes(name), bytes(value), name.size(), value.size(), NGHTTP2_NV_FLAG_NONE};
}

}  // namespace

Http2Exchange::Http2Exchange(Http2Link& link, std::int32_t id) : link_(link), id_(id) {
  nghttp2_session_set_stream_user_data(link_.session(), id_, this);
}

// NOLINTNEXTLINE(bugprone-exception-escape): posting fails only for want of memory.
Http2Exchange::~Http2Exchange() {
  // After a whole response, this only tells the client to send no more (RFC 9113, section 8.1).
  reset(response_ended_ ? NGHTTP2_NO_ERROR : NGHTTP2_INTERNAL_ERROR);
  nghttp2_session_consume_connection(link_.session(), arrived_.size() + being_read_.size());
  nghttp2_session_set_stream_user_data(link_.session(), id_, nullptr);
}

Http2Exchange* Http2Exchange::of(nghttp2_session* session, std::int32_t id) {
  return static_cast<Http2Exchange*>(nghttp2_session_get_stream_user_data(session, id));
}

Task<> Http2Exchange::serve() {
  if (request_ended_) builder_.request.body_size = arrived_.size();
  const RequestError refusal = builder_.finish(link_.handler.limits());
  if (refusal.status != 0) return refuse(refusal);
  expects_continue_ =
      !request_ended_ && request().fields.view().has_token("Expect", "100-continue");
  return link_.handler.handle(*this);
}

Task<> Http2Exchange::refuse(RequestError refusal) {
  link_.handler.on_refused(client(), refusal.status);
  const std::string text = std::string(refusal.explanation) + "\n";
  response_ = {.status = refusal.status, .content_length = text.size()};
  response_.fields.add("Content-Type", "text/plain");
  response_.fields.add("Cache-Control", "no-store");
  co_await Exchange::send(text, true);
}

void Http2Exchange::on_field(std::string_view name, std::string_view value) {
  builder_.add(name, value, link_.handler.limits());
}

void Http2Exchange::on_data(std::string_view bytes) {
  arrived_.append(bytes);
  reader_.notify();
}

void Http2Exchange::on_request_end() {
  request_ended_ = true;
  reader_.notify();
}

void Http2Exchange::on_close() {
  if (!std::exchange(closed_, true) && !response_ended_ && on_client_left_) on_client_left_();
  reader_.notify();
  writer_.notify();
}

void Http2Exchange::on_client_left(const std::function<void()>& callback) {
  on_client_left_ = callback;
  if (closed_ && on_client_left_) on_client_left_();
}

std::size_t Http2Exchange::send_room() const {
  const std::int32_t window =
      std::min(nghttp2_session_get_stream_remote_window_size(link_.session(), id_),
               nghttp2_session_get_remote_window_size(link_.session()));
  return std::min<std::size_t>(std::max(window, 0), link_.room());
}

void Http2Exchange::reset(std::uint32_t error_code) {
  if (closed_) return;
  nghttp2_submit_rst_stream(link_.session(), NGHTTP2_FLAG_NONE, id_, error_code);
  on_close();
}

Task<BodyPiece> Http2Exchange::read_body() {
  if (std::exchange(expects_continue_, false) && response_.status == 0 && !closed_) {
    submit_head({.status = 100}, Follows::another_head);
  }
  nghttp2_session_consume(link_.session(), id_, being_read_.size());
  std::string().swap(being_read_);
  link_.flush();

  while (arrived_.empty() && !request_ended_ && !closed_ && !body_cancelled_) {
    const bool woken = co_await reader_.wait(loop(), link_.handler.limits().body_timeout);
    if (!woken) co_return BodyPiece{loop().stopping() ? IoStatus::cancelled : IoStatus::timed_out};
  }
  if (body_cancelled_) co_return BodyPiece{IoStatus::cancelled};
  if (arrived_.empty()) co_return BodyPiece{request_ended_ ? IoStatus::closed : IoStatus::failed};
  being_read_.swap(arrived_);
  body_read_ += being_read_.size();
  const std::uint64_t limit = link_.handler.limits().body_size;
  if (limit != 0 && body_read_ > limit) co_return BodyPiece{IoStatus::failed, {}, true};
  co_return BodyPiece{IoStatus::ok, being_read_};
}

void Http2Exchange::cancel_body() {
  body_cancelled_ = true;
  reader_.notify();
}

Task<bool> Http2Exchange::send_interim(const ResponseHead& head) {
  if (!closed_) submit_head(head, Follows::another_head);
  return wait_until_sent();
}

void Http2Exchange::start_response(const ResponseHead& head) {
  response_ = {.status = head.status, .content_length = head.content_length};
  response_.fields = http::Fields(head.fields);
  for (const http::Field field : head.more_fields) response_.fields.add(field.name, field.value);
}

Task<bool> Http2Exchange::send(std::span<const std::string_view> pieces, bool last) {
  if (response_ended_ || closed_) return wait_until_sent();
  const bool has_body = http::status_allows_body(response_.status) && !request().is_head();
  pieces_ = has_body ? pieces : pieces.first(0);
  piece_offset_ = 0;
  unsent_ = 0;
  for (const std::string_view piece : pieces_) unsent_ += piece.size();
  ending_ = last || !has_body;

  if (const auto length = response_.content_length; length && has_body) {
    const std::uint64_t total = body_sent_ + unsent_;
    if (total > *length || (last && total < *length)) {
      reset(NGHTTP2_INTERNAL_ERROR);
      return wait_until_sent();
    }
    // An empty frame to end the stream would have to wait for a window that it does not need.
    ending_ = total == *length;
  }
  if (std::exchange(head_submitted_, true)) {
    nghttp2_session_resume_data(link_.session(), id_);
  } else {
    submit_head({response_.status, {}, response_.fields, {}, response_.content_length},
                ending_ && unsent_ == 0 ? Follows::nothing : Follows::body);
  }
  return wait_until_sent();
}

void Http2Exchange::submit_head(const ResponseHead& head, Follows follows) {
  const std::string status = std::to_string(head.status);
  const std::string length = std::to_string(head.content_length.value_or(0));
  thread_local std::vector<nghttp2_nv> pairs;
  pairs.assign(1, pair_of(":status", status));
  for (const http::FieldsView fields : {head.fields, head.more_fields}) {
    for (const http::Field field : fields) pairs.push_back(pair_of(field.name, field.value));
  }
  if (head.content_length && http::status_allows_body(head.status)) {
    pairs.push_back(pair_of("content-length", length));
  }

  const nghttp2_data_provider body{.read_callback = provide_data};
  const int result = follows == Follows::another_head
                         ? nghttp2_submit_headers(link_.session(), NGHTTP2_FLAG_NONE, id_, nullptr,
                                                  pairs.data(), pairs.size(), nullptr)
                         : nghttp2_submit_response(link_.session(), id_, pairs.data(), pairs.size(),
                                                   follows == Follows::body ? &body : nullptr);
  ++heads_queued_;
  if (result < 0) reset(NGHTTP2_INTERNAL_ERROR);
}

Task<bool> Http2Exchange::wait_until_sent() {
  link_.flush();
  while (!closed_ && !response_ended_ && (heads_queued_ > 0 || unsent_ > 0 || ending_)) {
    const std::uint64_t sent_here = body_sent_;
    const std::uint64_t sent_on_link = link_.data_frames_sent;
    const bool woken = co_await writer_.wait(loop(), link_.handler.limits().send_timeout);
    if (woken || body_sent_ != sent_here) continue;
    // On a slow link a stream may wait long for its turn, through no fault of the client's.
    const bool others_went_first =
        link_.data_frames_sent != sent_on_link &&
        nghttp2_session_get_stream_remote_window_size(link_.session(), id_) > 0;
    if (others_went_first) continue;
    reset(NGHTTP2_CANCEL);
    link_.flush();
  }
  co_return response_ended_ || !closed_;
}

ssize_t Http2Exchange::provide_data(nghttp2_session* session, std::int32_t id,
                                    std::uint8_t* /*buffer*/, std::size_t room,
                                    std::uint32_t* flags, nghttp2_data_source* /*source*/,
                                    void* /*user_data*/) {
  const Http2Exchange* self = of(session, id);
  // After a close the handler may have freed the pieces, and a reset is already queued.
  if (self == nullptr || self->closed_) return NGHTTP2_ERR_DEFERRED;
  if (self->unsent_ == 0 && !self->ending_) return NGHTTP2_ERR_DEFERRED;
  *flags |= NGHTTP2_DATA_FLAG_NO_COPY;
  if (self->ending_ && self->unsent_ <= room) *flags |= NGHTTP2_DATA_FLAG_EOF;
  return static_cast<ssize_t>(std::min(room, self->unsent_));
}

void Http2Exchange::emit(std::size_t size) {
  unsent_ -= size;
  body_sent_ += size;
  ++link_.data_frames_sent;
  while (size > 0) {
    const std::string_view part = pieces_.front().substr(piece_offset_, size);
    link_.output().append(part);
    size -= part.size();
    piece_offset_ += part.size();
    if (piece_offset_ == pieces_.front().size()) {
      pieces_ = pieces_.subspan(1);
      piece_offset_ = 0;
    }
  }
}

void Http2Exchange::on_frame_sent(const nghttp2_frame_hd& frame) {
  if (frame.type == NGHTTP2_HEADERS) --heads_queued_;
  if ((frame.flags & NGHTTP2_FLAG_END_STREAM) != 0) response_ended_ = true;
  // Waking for each frame also starts the timeout afresh.
  writer_.notify();
}

}  // namespace larder::net
