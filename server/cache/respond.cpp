#include "server/cache/respond.hpp"

#include <absl/container/inlined_vector.h>
#include <fmt/core.h>

#include <algorithm>

#include "base/hash.hpp"
#include "server/cache/resume.hpp"
#include "server/http/conditional.hpp"

namespace larder::cache {
namespace {

using net::Task;

// Chunks in one write. More would save little, and a slow client would pin them all.
constexpr std::size_t kGathered = 4;
// Lent chunks are popular ones, which are in RAM for others too.
constexpr std::size_t kGatheredPages = 16;
// Lending takes two more system calls.
constexpr std::uint64_t kLeastLent = 2 * store::kChunkSize;
// While RAM is short, a client that takes no more holds a copy of this much, and no chunk.
constexpr std::size_t kHeldWhileStalled = 4 * kKiB;
constexpr std::uint64_t kToTheEnd = UINT64_MAX;

// What goes in one write.
struct Batch {
  absl::InlinedVector<std::string_view, kGatheredPages> views;
  absl::InlinedVector<store::ChunkPtr, kGatheredPages> owners;
  std::string copy;
  std::uint64_t size = 0;
  bool lent = false;
};

class Responder {
 public:
  Responder(Visit& visit, const Reply& reply, Body& body)
      : visit_(visit),
        reply_(reply),
        source_(body),
        body_(&body),
        size_(reply.size),
        resumption_(visit, reply, body) {}

  Task<bool> run() {
    const http::Request& request = visit_.request;
    describe_object();
    if (!reply_.is_final && http::is_not_modified(request.fields, reply_.status, reply_.fields)) {
      co_await send_not_modified();
      co_return true;
    }
    if (const auto range = request.fields.get("Range"); range && range_applies()) {
      const bool sent = co_await try_ranges(*range);
      if (sent || gone_) co_return sent;
    }
    const bool has_body =
        !request.is_head() && http::status_allows_body(reply_.status) && size_ != 0;
    const std::uint64_t end = has_body ? size_.value_or(kToTheEnd) : 0;
    if (has_body && !has_first(0)) co_await read_first(0, end);
    if (gone_) co_return false;
    start({reply_.status, reply_.reason, reply_.fields, {}, size_});
    visit_.report.complete = co_await send_span(0, end, true);
    if (!size_ && has_body && visit_.report.complete) {
      visit_.report.object_bytes = visit_.report.body_bytes;
    }
    co_return true;
  }

 private:
  void describe_object() {
    RequestReport& report = visit_.report;
    const Meta* const meta = reply_.meta;
    report.object_bytes = meta != nullptr && meta->plain_size != 0 ? meta->plain_size : size_;
    report.variant = meta != nullptr ? meta->origin_variant() : 0;
    report.sliced = meta != nullptr && meta->slicing;
  }

  void start(const net::ResponseHead& head) { visit_.start_response(head, reply_.freshness); }

  Task<> send_head_alone(int status, const http::Fields& fields) {
    start({.status = status, .fields = fields, .content_length = 0});
    visit_.report.complete = co_await visit_.exchange.send("", true);
  }

  Task<> send_not_modified() {
    http::Fields fields;
    http::copy_not_modified_fields(reply_.fields, fields);
    reply_.fields.for_each("Set-Cookie", [&](auto cookie) { fields.add("Set-Cookie", cookie); });
    co_await send_head_alone(304, fields);
  }

  bool range_applies() const {
    return !reply_.is_final && reply_.status == 200 && visit_.request.is_get() &&
           http::if_range_holds(visit_.request.fields, reply_.fields);
  }

  // False if the whole body should be sent instead.
  Task<bool> try_ranges(std::string_view value) {
    const auto specs = http::parse_range(value);
    if (specs && !size_) size_ = co_await body_->await_size();
    if (!specs || size_.value_or(0) == 0) co_return false;
    const http::ByteRanges ranges = http::resolve(*specs, *size_);
    if (body_->is_live() && !std::ranges::is_sorted(ranges, {}, &http::ByteRange::first)) {
      co_return false;
    }
    if (ranges.empty()) {
      http::Fields fields;
      fields.add("Content-Range", http::format_content_range({.total = size_}));
      co_await send_head_alone(416, fields);
      co_return true;
    }
    if (!has_first(ranges[0].first)) co_await read_first(ranges[0].first, ranges[0].last + 1);
    if (gone_) co_return false;
    if (ranges.size() == 1) {
      visit_.report.complete = co_await send_range(ranges[0]);
    } else {
      visit_.report.complete = co_await send_multipart(ranges);
    }
    co_return true;
  }

  Task<bool> send_range(http::ByteRange range) {
    http::Fields fields(reply_.fields);
    http::remove_digests_of_the_whole(fields);
    fields.set("Content-Range", http::format_content_range({range, size_}));
    start({.status = 206, .fields = fields, .content_length = range.size()});
    co_return co_await send_span(range.first, range.last + 1, true);
  }

  Task<bool> send_multipart(const http::ByteRanges& ranges) {
    const std::string boundary = fmt::format("{:016x}", hash64(visit_.key, visit_.nonce()));
    const std::string_view type = reply_.fields.get("Content-Type").value_or("");
    const std::string ending = http::multipart_end(boundary);
    std::uint64_t length = ending.size();
    for (const http::ByteRange range : ranges) {
      length += http::multipart_head(boundary, type, range, *size_).size() + range.size();
    }
    http::Fields fields(reply_.fields);
    http::remove_digests_of_the_whole(fields);
    fields.set("Content-Type", "multipart/byteranges; boundary=" + boundary);
    start({.status = 206, .fields = fields, .content_length = length});
    for (const http::ByteRange range : ranges) {
      const std::string part_head = http::multipart_head(boundary, type, range, *size_);
      bool sent = co_await visit_.exchange.send(part_head, false);
      if (sent) sent = co_await send_span(range.first, range.last + 1, false);
      if (!sent) co_return false;
    }
    co_return co_await visit_.exchange.send(ending, true);
  }

  // Whether the head may go now.
  bool has_first(std::uint64_t offset) {
    first_ = body_->at_hand(offset);
    return first_.owner || body_->is_live();
  }

  Task<> read_first(std::uint64_t offset, std::uint64_t end) {
    first_ = co_await read(offset, end);
    gone_ = first_.status != Piece::Status::ok;
  }

  // Sends the bytes from `offset` up to `end`.
  Task<bool> send_span(std::uint64_t offset, std::uint64_t end, bool ends_response) {
    // A resumed body ends with the range that it was fetched for.
    body_ = &source_;
    // A client should not wait for the head because the body is slow.
    bool head_waits = first_.bytes.empty() && !body_->has_more_waiting();
    for (bool done = false; !done;) {
      Piece piece = std::exchange(first_, {});
      if (offset < end && piece.bytes.empty()) piece = body_->at_hand(offset);
      if (offset < end && piece.bytes.empty() && !std::exchange(head_waits, false)) {
        piece = co_await read(offset, end);
        if (piece.status == Piece::Status::lost) piece = co_await resume(offset, end);
        if (piece.status == Piece::Status::end && end == kToTheEnd) end = offset;
        if (piece.status != Piece::Status::ok && offset < end) co_return false;
      }
      Batch batch;
      if (piece.owner && !may_hold_more()) {
        take_what_fits(std::move(piece), offset, end, batch);
      } else {
        gather(std::move(piece), offset, end, batch);
      }
      offset += batch.size;
      done = offset == end;
      net::Exchange& exchange = visit_.exchange;
      const bool last = done && ends_response;
      const Task<bool> sending =
          batch.lent ? exchange.send_pages(batch.views, last) : exchange.send(batch.views, last);
      const bool sent = co_await sending;
      if (!sent) co_return false;
      visit_.report.body_bytes += batch.size;
    }
    co_return true;
  }

  // Takes `piece`, which starts at `offset`, and those after it that are at hand.
  void gather(Piece piece, std::uint64_t offset, std::uint64_t end, Batch& batch) {
    const auto lends = [](const Piece& it) { return it.owner && it.owner->lend(); };
    const bool may_lend =
        end - offset >= kLeastLent && !body_->is_live() && visit_.exchange.takes_pages();
    batch.lent = may_lend && lends(piece);
    const std::size_t most = batch.lent ? kGatheredPages : kGathered;
    while (offset < end) {
      const std::string_view bytes = batch.views.emplace_back(piece.bytes.substr(0, end - offset));
      resumption_.note_sent(offset, bytes);
      offset += bytes.size();
      batch.size += bytes.size();
      if (!piece.owner) return;
      batch.owners.push_back(std::move(piece.owner));
      if (offset == end || batch.views.size() == most || !may_hold_more()) return;
      piece = body_->at_hand(offset);
      // Asked even if it goes as a copy, so that all chunks of a body come to be lent together.
      if (may_lend && !lends(piece) && batch.lent) return;
    }
  }

  // Takes only as much of `piece` as can be sent without waiting, so that its chunk is soon free.
  void take_what_fits(Piece piece, std::uint64_t offset, std::uint64_t end, Batch& batch) {
    const std::size_t room = visit_.exchange.send_room();
    std::string_view bytes = piece.bytes.substr(0, end - offset);
    if (room >= std::min(bytes.size(), kHeldWhileStalled)) {
      bytes = bytes.substr(0, room);
      batch.owners.push_back(std::move(piece.owner));
    } else {
      bytes = batch.copy = bytes.substr(0, kHeldWhileStalled);
    }
    resumption_.note_sent(offset, bytes);
    batch.views.push_back(bytes);
    batch.size = bytes.size();
  }

  Task<Piece> resume(std::uint64_t offset, std::uint64_t end) {
    body_ = co_await resumption_.resume(offset, end);
    if (body_ == nullptr) co_return Piece{Piece::Status::failed};
    co_return co_await body_->read(offset, end);
  }

  // A client that stalls keeps all that was being written to it in memory.
  bool may_hold_more() const { return !visit_.worker.cache.store.ram_is_overdrawn(); }

  Task<Piece> read(std::uint64_t offset, std::uint64_t end) {
    return body_->read(offset, may_hold_more() ? end : offset + 1);
  }

  Visit& visit_;
  const Reply& reply_;
  Body& source_;
  Body* body_;  // The source, or what resumes it.
  std::optional<std::uint64_t> size_;
  Piece first_;
  bool gone_ = false;
  Resumption resumption_;
};

}  // namespace

Task<bool> respond(Visit& visit, const Reply& reply, Body& body) {
  Responder responder(visit, reply, body);
  co_return co_await responder.run();
}

}  // namespace larder::cache
