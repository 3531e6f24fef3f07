#include "tests/http2/frame_client.hpp"

#include <sys/socket.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <stdexcept>

namespace larder::test {
namespace {

constexpr std::size_t kFrameSize = 16384;

std::string big_endian(std::size_t number, int size) {
  std::string bytes;
  while (size-- > 0) bytes.push_back(static_cast<char>(number >> (8 * size)));
  return bytes;
}

std::uint32_t number_at(std::string_view bytes, std::size_t at, std::size_t size = 4) {
  std::uint32_t number = 0;
  for (const char byte : bytes.substr(at, size)) number = number << 8 | std::uint8_t(byte);
  return number;
}

std::uint8_t* raw(std::string& text) {
  return reinterpret_cast<std::uint8_t*>(text.data());
}

}  // namespace

FrameClient::FrameClient(int socket) : socket_(socket) {
  const timeval patience{.tv_sec = 100};
  setsockopt(socket_, SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof patience);
  nghttp2_hd_deflate_new(&deflater_, NGHTTP2_DEFAULT_HEADER_TABLE_SIZE);
  nghttp2_hd_inflate_new(&inflater_);
  ::send(socket_, NGHTTP2_CLIENT_MAGIC, NGHTTP2_CLIENT_MAGIC_LEN, MSG_NOSIGNAL);
  send_frame(NGHTTP2_SETTINGS, 0, 0);
}

FrameClient::~FrameClient() {
  nghttp2_hd_deflate_del(deflater_);
  nghttp2_hd_inflate_del(inflater_);
  close(socket_);
}

bool FrameClient::send_frame(int type, int flags, int stream, std::string_view payload) {
  std::string frame = big_endian(payload.size(), 3) + big_endian(type, 1) + big_endian(flags, 1);
  frame.append(big_endian(stream, 4)).append(payload);
  return ::send(socket_, frame.data(), frame.size(), MSG_NOSIGNAL) == std::ssize(frame);
}

bool FrameClient::send_number(int type, int stream, std::uint32_t number) {
  return send_frame(type, 0, stream, big_endian(number, 4));
}

int FrameClient::begin(const std::string& method, const std::string& path, const Fields& more,
                       int flags) {
  Fields fields{{":method", method}, {":scheme", "https"}, {":authority", "a.test"}};
  fields.emplace_back(":path", path);
  fields.insert(fields.end(), more.begin(), more.end());
  std::vector<nghttp2_nv> pairs;
  for (auto& [name, value] : fields) {
    pairs.push_back({raw(name), raw(value), name.size(), value.size(), NGHTTP2_NV_FLAG_NONE});
  }
  std::string block(nghttp2_hd_deflate_bound(deflater_, pairs.data(), pairs.size()), '\0');
  block.resize(
      nghttp2_hd_deflate_hd(deflater_, raw(block), block.size(), pairs.data(), pairs.size()));

  const int stream = next_stream_;
  next_stream_ += 2;
  for (std::size_t at = 0; at < block.size(); at += kFrameSize) {
    const int last = at + kFrameSize >= block.size() ? NGHTTP2_FLAG_END_HEADERS : 0;
    send_frame(at == 0 ? NGHTTP2_HEADERS : NGHTTP2_CONTINUATION, at == 0 ? flags | last : last,
               stream, block.substr(at, kFrameSize));
  }
  return stream;
}

int FrameClient::get(const std::string& path, const Fields& more) {
  return begin("GET", path, more, NGHTTP2_FLAG_END_STREAM);
}

std::size_t FrameClient::upload(int stream, std::string_view bytes) {
  const std::int64_t window = std::min(NGHTTP2_INITIAL_WINDOW_SIZE + window_changes_[0],
                                       initial_window_ + window_changes_[stream]);
  bytes = bytes.substr(0, window);
  for (std::size_t at = 0; at < bytes.size(); at += kFrameSize) {
    send_frame(NGHTTP2_DATA, 0, stream, bytes.substr(at, kFrameSize));
  }
  for (const int id : {0, stream}) window_changes_[id] -= std::ssize(bytes);
  return bytes.size();
}

void FrameClient::end(int stream) {
  send_frame(NGHTTP2_DATA, NGHTTP2_FLAG_END_STREAM, stream);
}

bool FrameClient::read_exactly(std::string& into, std::size_t size) const {
  into.resize(size);
  const ssize_t got = size == 0 ? 0 : recv(socket_, into.data(), size, MSG_WAITALL);
  if (got < 0 && errno == EAGAIN) throw std::runtime_error("the server sent nothing");
  return got == std::ssize(into);
}

bool FrameClient::read() {
  std::string header;
  std::string payload;
  if (!read_exactly(header, 9) || !read_exactly(payload, number_at(header, 0, 3))) return false;
  const int type = std::uint8_t(header[3]);
  const bool flagged = (header[4] & 1) != 0;  // END_STREAM or ACK.
  const int stream = static_cast<int>(number_at(header, 5));
  Reply& reply = replies[stream];

  if (type == NGHTTP2_HEADERS) read_fields(payload, reply);
  if (type == NGHTTP2_DATA) reply.body += payload;
  if (type == NGHTTP2_HEADERS || type == NGHTTP2_DATA) reply.ended = flagged;
  if (type == NGHTTP2_DATA && reopens_windows && !payload.empty()) {
    for (const int id : {0, stream}) send_number(NGHTTP2_WINDOW_UPDATE, id, payload.size());
  }
  if (type == NGHTTP2_RST_STREAM) reply.reset = number_at(payload, 0);
  if (type == NGHTTP2_WINDOW_UPDATE) window_changes_[stream] += number_at(payload, 0);
  if (type == NGHTTP2_GOAWAY) goaways.push_back({number_at(payload, 0), number_at(payload, 4)});
  if (type == NGHTTP2_PING && flagged) --pings_unanswered_;
  if (type == NGHTTP2_PING && !flagged && answers_pings) {
    send_frame(NGHTTP2_PING, NGHTTP2_FLAG_ACK, 0, payload);
  }
  for (std::size_t at = 0; type == NGHTTP2_SETTINGS && at < payload.size(); at += 6) {
    if (number_at(payload, at, 2) == NGHTTP2_SETTINGS_INITIAL_WINDOW_SIZE) {
      initial_window_ = number_at(payload, at + 2);
      send_frame(NGHTTP2_SETTINGS, NGHTTP2_FLAG_ACK, 0);
    }
  }
  return true;
}

void FrameClient::read_fields(std::string_view block, Reply& reply) {
  for (int flags = 0; (flags & NGHTTP2_HD_INFLATE_FINAL) == 0;) {
    nghttp2_nv pair{};
    const ssize_t used = nghttp2_hd_inflate_hd2(inflater_, &pair, &flags,
                                                reinterpret_cast<const std::uint8_t*>(block.data()),
                                                block.size(), 1);
    if (used < 0) throw std::runtime_error("the server's fields cannot be decoded");
    block.remove_prefix(used);
    if ((flags & NGHTTP2_HD_INFLATE_EMIT) == 0) continue;
    const std::string name(pair.name, pair.name + pair.namelen);
    const std::string value(pair.value, pair.value + pair.valuelen);
    if (name == ":status") {
      reply.statuses.push_back(std::stoi(value));
    } else {
      reply.fields.append(name).append(": ").append(value).append("\n");
    }
  }
  nghttp2_hd_inflate_end_headers(inflater_);
}

const FrameClient::Reply& FrameClient::finish(int stream) {
  const Reply& reply = replies[stream];
  while (!reply.ended && !reply.reset && read()) continue;
  return reply;
}

void FrameClient::read_to_end() {
  while (read()) continue;
}

void FrameClient::sync() {
  // The answer to a ping overtakes other frames, so the first proves too little.
  for (int round = 0; round < 3; ++round) {
    ++pings_unanswered_;
    send_frame(NGHTTP2_PING, 0, 0, "12345678");
    while (pings_unanswered_ > 0 && read()) continue;
  }
}

}  // namespace larder::test
