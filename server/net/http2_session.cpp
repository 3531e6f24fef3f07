#include <absl/cleanup/cleanup.h>

#include <array>
#include <unordered_map>
#include <vector>

#include "server/net/http2_exchange.hpp"
#include "server/net/session.hpp"

namespace larder::net {
namespace {

using std::chrono::seconds;

// How much of request bodies may wait in memory.
constexpr std::uint32_t kStreamWindow = 256 * kKiB;
constexpr std::int32_t kConnectionWindow = kMiB;
constexpr std::size_t kFrameSize = 16 * kKiB;
constexpr std::size_t kFrameHeaderSize = 9;
// Frames that may wait for a client that sends without reading, beyond those of its streams.
constexpr std::size_t kSpareQueuedFrames = 2000;
constexpr Duration kResetPeriod = seconds(10);
// How long a drain waits for the requests that are on their way.
constexpr Duration kDrainGracePeriod = seconds(1);
constexpr Duration kLinger = seconds(2);

std::string_view as_text(const std::uint8_t* bytes, std::size_t size) {
  return {reinterpret_cast<const char*>(bytes), size};
}

bool is_request_head(const nghttp2_frame& frame) {
  return frame.hd.type == NGHTTP2_HEADERS && frame.headers.cat == NGHTTP2_HCAT_REQUEST;
}

bool carries_message(const nghttp2_frame& frame) {
  return frame.hd.type == NGHTTP2_HEADERS || frame.hd.type == NGHTTP2_DATA;
}

// One coroutine reads, one writes, and each request has its own.
class Http2Session final : public Session {
 public:
  Http2Session(Stream& stream, const Client& client, Handler& handler)
      : link_(stream, client, handler),
        max_streams_(handler.limits().http2_streams),
        timeout_(loop(), [this] { terminate(NGHTTP2_NO_ERROR); }),
        drain_deadline_(loop(), [this] { send_final_goaway(); }) {
    open(handler.limits());
  }

  Task<> run() override {
    timeout_.set(limits().header_timeout);
    loop().spawn(write_frames());
    co_await read_frames();

    timeout_.clear();
    drain_deadline_.clear();
    link_.abandon();
    for (const auto& [id, exchange] : exchanges_) exchange->on_close();
    if (ended_cleanly_ && !closed_as_idle_) co_await linger();
    while (tasks_ > 0) co_await task_ended_->join();
  }

  // Sends two GOAWAYs a round trip apart, so no request in flight is lost (RFC 9113, section 6.8).
  void drain() override {
    if (std::exchange(draining_, true)) return;
    nghttp2_submit_shutdown_notice(session());
    drain_deadline_.set(kDrainGracePeriod);
    link_.flush();
  }

  std::optional<Duration> idle_since() const override {
    const bool serves_none = exchanges_.size() == (arriving_ != 0 ? 1 : 0);
    return serves_none && writing_ ? std::optional(idle_since_) : std::nullopt;
  }

  void close_idle() override {
    closed_as_idle_ = true;
    terminate(NGHTTP2_NO_ERROR);
  }

 private:
  Loop& loop() const { return link_.stream.loop(); }
  nghttp2_session* session() const { return link_.session(); }
  const config::Limits& limits() const { return link_.handler.limits(); }

  void open(const config::Limits& limits) {
    nghttp2_option* options = nullptr;
    if (nghttp2_option_new(&options) != 0) throw std::bad_alloc();
    const absl::Cleanup free_options = [&] { nghttp2_option_del(options); };
    nghttp2_option_set_no_auto_window_update(options, 1);
    nghttp2_option_set_no_closed_streams(options, 1);
    // The size of a response's head was checked when it came from the origin.
    nghttp2_option_set_max_send_header_block_length(options, 8 * limits.header_size + kFrameSize);
    nghttp2_option_set_max_continuations(options, limits.header_size / kFrameSize + 8);
    // This is looser than on_reset(), so it only catches resets of streams that were not open.
    nghttp2_option_set_stream_reset_rate_limit(options, std::uint64_t{2} * limits.http2_resets + 1,
                                               limits.http2_resets);
    nghttp2_session* made = nullptr;
    if (nghttp2_session_server_new2(&made, callbacks(), this, options) != 0) throw std::bad_alloc();
    link_.adopt(made);

    const std::array<nghttp2_settings_entry, 2> settings{
        {{NGHTTP2_SETTINGS_MAX_CONCURRENT_STREAMS, max_streams_},
         {NGHTTP2_SETTINGS_INITIAL_WINDOW_SIZE, kStreamWindow}}};
    nghttp2_submit_settings(made, NGHTTP2_FLAG_NONE, settings.data(), settings.size());
    nghttp2_session_set_local_window_size(made, NGHTTP2_FLAG_NONE, 0, kConnectionWindow);
  }

  Task<> read_frames() {
    while (writing_) {
      const ReadResult read = co_await link_.stream.read_some(input_, Signal::kForever);
      if (read.status != IoStatus::ok) co_return;
      const auto* bytes = reinterpret_cast<const std::uint8_t*>(input_.data());
      if (nghttp2_session_mem_recv(session(), bytes, read.size) < 0) co_return;
      const std::size_t queued = nghttp2_session_get_outbound_queue_size(session());
      if (queued > kSpareQueuedFrames + std::size_t{4} * max_streams_) co_return;
      if (too_many_resets_) terminate(NGHTTP2_ENHANCE_YOUR_CALM);
      start_requests();
      link_.flush();
    }
  }

  Task<> write_frames() {
    ++tasks_;
    const absl::Cleanup done = [this] {
      writing_ = false;
      link_.stream.cancel_read();
      end_task();
    };
    ended_cleanly_ = co_await link_.write_frames();
  }

  // Handlers start after a whole read, so that a request that is reset at once costs no work.
  void start_requests() {
    for (const std::int32_t id : ready_) {
      Http2Exchange& exchange = *exchanges_.at(id);
      if (exchange.closed() || too_many_resets_) {
        remove_exchange(id);
      } else {
        loop().spawn(serve(exchange));
      }
    }
    ready_.clear();
  }

  Task<> serve(Http2Exchange& exchange) {
    ++tasks_;
    const absl::Cleanup done = [&] {
      remove_exchange(exchange.id());
      link_.flush();
      end_task();
    };
    co_await exchange.serve();
  }

  void end_task() {
    if (--tasks_ == 0) task_ended_->notify();
  }

  void remove_exchange(std::int32_t id) {
    exchanges_.erase(id);
    if (arriving_ == 0) await_next_request();
  }

  // Only requests keep a connection open: pings and settings do not.
  void await_next_request() {
    if (exchanges_.empty()) {
      idle_since_ = loop().clock().monotonic();
      timeout_.set(limits().idle_timeout);
    } else {
      timeout_.clear();
    }
  }

  // A client sends window updates for as long as it reads. Were the socket closed, the first would
  // reset the connection and lose the end of the last response.
  Task<> linger() {
    link_.stream.finish_writing();
    const Duration give_up = loop().clock().monotonic() + limits().send_timeout;
    for (std::size_t dropped = 0; dropped < kConnectionWindow;) {
      const ReadResult read = co_await link_.stream.read_some(input_, kLinger);
      if (read.status != IoStatus::ok || loop().clock().monotonic() >= give_up) break;
      dropped += read.size;
    }
  }

  // These two may run inside a sweep of deadlines, so they leave the serialising to the writer.
  void terminate(std::uint32_t error_code) {
    nghttp2_session_terminate_session(session(), error_code);
    link_.wake_writer();
  }

  void send_final_goaway() {
    if (std::exchange(sent_final_goaway_, true)) return;
    nghttp2_submit_goaway(session(), NGHTTP2_FLAG_NONE,
                          nghttp2_session_get_last_proc_stream_id(session()), NGHTTP2_NO_ERROR,
                          nullptr, 0);
    link_.wake_writer();
  }

  int on_head_begun(const nghttp2_frame& frame) {
    if (!is_request_head(frame)) return 0;
    const std::int32_t id = frame.hd.stream_id;
    // A handler can outlive its stream, so resets alone could pile them up without limit.
    if (exchanges_.size() >= std::size_t{4} * max_streams_) {
      nghttp2_submit_rst_stream(session(), NGHTTP2_FLAG_NONE, id, NGHTTP2_REFUSED_STREAM);
      on_reset();
      return NGHTTP2_ERR_TEMPORAL_CALLBACK_FAILURE;
    }
    // If the head before this one never came to an end, nghttp2 has given up on it.
    exchanges_.erase(arriving_);
    exchanges_.emplace(id, std::make_unique<Http2Exchange>(link_, id));
    arriving_ = id;
    timeout_.set(limits().header_timeout);
    return 0;
  }

  void on_frame(const nghttp2_frame& frame) {
    const bool is_ack = (frame.hd.flags & NGHTTP2_FLAG_ACK) != 0;
    if (frame.hd.type == NGHTTP2_PING && is_ack && draining_) send_final_goaway();
    if (frame.hd.type == NGHTTP2_SETTINGS && !std::exchange(got_settings_, true))
      await_next_request();
    Http2Exchange* exchange = Http2Exchange::of(session(), frame.hd.stream_id);
    if (exchange == nullptr || !carries_message(frame)) return;
    if ((frame.hd.flags & NGHTTP2_FLAG_END_STREAM) != 0) exchange->on_request_end();
    if (is_request_head(frame)) {
      ready_.push_back(std::exchange(arriving_, 0));
      timeout_.clear();
    }
  }

  void on_malformed(std::int32_t id) {
    if (id != arriving_ || id == 0) return;
    link_.handler.on_refused(link_.client, 400);
    on_reset();
    exchanges_.at(id)->on_close();
    remove_exchange(std::exchange(arriving_, 0));
  }

  void on_frame_sent(const nghttp2_frame& frame) {
    // The ping follows the first GOAWAY. Submitted together, it would overtake it.
    if (frame.hd.type == NGHTTP2_GOAWAY && draining_ && !sent_final_goaway_) {
      nghttp2_submit_ping(session(), NGHTTP2_FLAG_NONE, nullptr);
    }
    Http2Exchange* exchange = Http2Exchange::of(session(), frame.hd.stream_id);
    if (exchange != nullptr && carries_message(frame)) exchange->on_frame_sent(frame.hd);
  }

  void on_stream_closed(std::int32_t id) {
    Http2Exchange* exchange = Http2Exchange::of(session(), id);
    if (exchange == nullptr) return;
    // The client may send the reset itself, or provoke it with a bad frame.
    if (!exchange->closed() && !exchange->response_ended()) on_reset();
    exchange->on_close();
    if (id == arriving_) remove_exchange(std::exchange(arriving_, 0));
  }

  void on_reset() {
    const Duration now = loop().clock().monotonic();
    if (now >= reset_period_end_) {
      reset_period_end_ = now + kResetPeriod;
      resets_ = 0;
    }
    if (++resets_ > limits().http2_resets) too_many_resets_ = true;
  }

  static const nghttp2_session_callbacks* callbacks();

  Http2Link link_;
  const std::uint32_t max_streams_;
  std::unordered_map<std::int32_t, std::unique_ptr<Http2Exchange>> exchanges_;
  std::int32_t arriving_ = 0;        // The stream whose head is incomplete. There is at most one.
  std::vector<std::int32_t> ready_;  // Their heads are whole, and their handlers not yet started.
  Deadline timeout_;                 // For the preface, a head, or the next request.
  Deadline drain_deadline_;
  std::shared_ptr<Signal> task_ended_ = Signal::make(loop());
  std::size_t tasks_ = 0;
  Duration idle_since_ = loop().clock().monotonic();
  Duration reset_period_end_{0};
  std::uint64_t resets_ = 0;
  bool got_settings_ = false;
  bool writing_ = true;
  bool draining_ = false;
  bool sent_final_goaway_ = false;
  bool too_many_resets_ = false;
  bool ended_cleanly_ = false;
  bool closed_as_idle_ = false;
  std::array<char, 8 * kKiB> input_;
};

const nghttp2_session_callbacks* Http2Session::callbacks() {
  using Raw = nghttp2_session*;
  using Frame = const nghttp2_frame*;
  using Bytes = const std::uint8_t*;
  using std::size_t;
  static constexpr auto kSelf = [](void* self) { return static_cast<Http2Session*>(self); };
  static const nghttp2_session_callbacks* const table = [] {
    nghttp2_session_callbacks* made = nullptr;
    if (nghttp2_session_callbacks_new(&made) != 0) throw std::bad_alloc();
    nghttp2_session_callbacks_set_on_begin_headers_callback(
        made, [](Raw, Frame frame, void* self) { return kSelf(self)->on_head_begun(*frame); });
    nghttp2_session_callbacks_set_on_header_callback(
        made, [](Raw raw, Frame frame, Bytes name, size_t name_size, Bytes value, size_t value_size,
                 std::uint8_t, void*) {
          Http2Exchange* exchange = Http2Exchange::of(raw, frame->hd.stream_id);
          if (exchange == nullptr || !is_request_head(*frame)) return 0;  // Trailers are dropped.
          exchange->on_field(as_text(name, name_size), as_text(value, value_size));
          return 0;
        });
    nghttp2_session_callbacks_set_on_data_chunk_recv_callback(
        made, [](Raw raw, std::uint8_t, std::int32_t id, Bytes data, size_t size, void*) {
          Http2Exchange* exchange = Http2Exchange::of(raw, id);
          if (exchange == nullptr) return nghttp2_session_consume_connection(raw, size);
          exchange->on_data(as_text(data, size));
          return 0;
        });
    nghttp2_session_callbacks_set_on_frame_recv_callback(made, [](Raw, Frame frame, void* self) {
      kSelf(self)->on_frame(*frame);
      return 0;
    });
    nghttp2_session_callbacks_set_on_invalid_frame_recv_callback(
        made, [](Raw, Frame frame, int, void* self) {
          kSelf(self)->on_malformed(frame->hd.stream_id);
          return 0;
        });
    nghttp2_session_callbacks_set_send_data_callback(
        made, [](Raw raw, nghttp2_frame* frame, Bytes header, size_t size, nghttp2_data_source*,
                 void* self) {
          Http2Link& link = kSelf(self)->link_;
          link.output().append(as_text(header, kFrameHeaderSize));
          Http2Exchange::of(raw, frame->hd.stream_id)->emit(size);
          return link.is_full() ? int{NGHTTP2_ERR_PAUSE} : 0;
        });
    nghttp2_session_callbacks_set_on_frame_send_callback(made, [](Raw, Frame frame, void* self) {
      kSelf(self)->on_frame_sent(*frame);
      return 0;
    });
    nghttp2_session_callbacks_set_on_frame_not_send_callback(
        made, [](Raw raw, Frame frame, int, void*) {
          Http2Exchange* exchange = Http2Exchange::of(raw, frame->hd.stream_id);
          if (exchange != nullptr && carries_message(*frame)) {
            exchange->reset(NGHTTP2_INTERNAL_ERROR);
          }
          return 0;
        });
    nghttp2_session_callbacks_set_on_stream_close_callback(
        made, [](Raw, std::int32_t id, std::uint32_t, void* self) {
          kSelf(self)->on_stream_closed(id);
          return 0;
        });
    return made;
  }();
  return table;
}

}  // namespace

std::unique_ptr<Session> make_http2_session(Stream& stream, const Client& client,
                                            Handler& handler) {
  return std::make_unique<Http2Session>(stream, client, handler);
}

}  // namespace larder::net
