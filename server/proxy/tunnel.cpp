#include <absl/cleanup/cleanup.h>

#include "server/http/stored_fields.hpp"
#include "server/proxy/phases.hpp"

namespace larder::proxy {
namespace {

using net::IoStatus;

class Tunnel {
 public:
  Tunnel(net::Loop& loop, const config::Limits& limits)
      : clock_(loop.clock()), limits_(limits), last_activity_(clock_.monotonic()) {}

  // `pending` was read along with the head.
  net::Task<> carry(net::Stream& from, net::Stream& to, std::string_view pending,
                    std::uint64_t& carried) {
    std::vector<char> buffer(16 * kKiB);
    IoStatus status = IoStatus::ok;
    const absl::Cleanup end = [&] {
      if (status == IoStatus::closed) {
        to.finish_writing();
      } else if (!std::exchange(broken_, true)) {
        to.cancel_read();
        from.cancel_write();
      }
    };
    while (status == IoStatus::ok && !broken_) {
      if (!pending.empty()) {
        status = co_await to.write(pending, limits_.send_timeout);
        carried += std::exchange(pending, {}).size();
        last_activity_ = clock_.monotonic();
        continue;
      }
      const net::ReadResult read = co_await from.read_some(buffer, time_left());
      pending = {buffer.data(), read.size};
      // Traffic in the other direction keeps this one open.
      if (read.status != IoStatus::timed_out || time_left() <= Duration(0)) status = read.status;
    }
  }

 private:
  Duration time_left() const {
    return last_activity_ + limits_.tunnel_timeout - clock_.monotonic();
  }

  const Clock& clock_;
  const config::Limits& limits_;
  Duration last_activity_;
  bool broken_ = false;
};

net::Task<> then_notify(net::Task<> task, std::shared_ptr<net::Signal> done) {
  // It notifies after an exception too, or the request would wait for ever.
  const absl::Cleanup notify = [&done] { done->notify(); };
  co_await task;
}

}  // namespace

net::Task<> tunnel(RequestContext& context, cache::UpstreamFetch& fetch) {
  http::Fields fields = http::end_to_end(fetch.response().fields);
  fields.add("Upgrade", "websocket");
  send_head(context, {.status = 101, .fields = fields});
  context.sent.complete = co_await context.exchange->send("", true);
  std::string_view from_client;
  net::Stream* client = context.exchange->take_connection(from_client);
  if (!context.sent.complete || client == nullptr) co_return;

  net::Loop& loop = context.worker.loop;
  upstream::Connection& origin = fetch.fetch().connection();
  Tunnel tunnel(loop, context.config->limits);
  std::uint64_t uploaded = 0;
  const auto upload_ended = net::Signal::make(loop);
  loop.spawn(
      then_notify(tunnel.carry(*client, origin.stream, from_client, uploaded), upload_ended));
  const auto download_ended = net::Signal::make(loop);
  loop.spawn(then_notify(
      tunnel.carry(origin.stream, *client, origin.reader.unread(), context.sent.body_bytes),
      download_ended));
  co_await download_ended->join();
  co_await upload_ended->join();
}

}  // namespace larder::proxy
