#pragma once

#include <nghttp2/nghttp2.h>

#include <cstdint>
#include <map>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace larder::test {

// An HTTP/2 client that sends the frames it is told to, right or wrong, and notes what comes back.
class FrameClient {
 public:
  using Fields = std::vector<std::pair<std::string, std::string>>;

  struct Reply {
    std::vector<int> statuses;  // Interim ones too.
    std::string fields;         // "name: value\n" each.
    std::string body;
    bool ended = false;
    std::optional<std::uint32_t> reset;
  };

  struct Goaway {
    std::uint32_t last_stream = 0;
    std::uint32_t error = 0;
  };

  // Takes over a connected socket, and sends the preface.
  explicit FrameClient(int socket);
  ~FrameClient();
  FrameClient(const FrameClient&) = delete;
  FrameClient& operator=(const FrameClient&) = delete;

  // False once the server has closed the connection.
  bool send_frame(int type, int flags, int stream, std::string_view payload = {});
  // For RST_STREAM and WINDOW_UPDATE.
  bool send_number(int type, int stream, std::uint32_t number);
  // These return the new stream. Host and scheme are filled in.
  int begin(const std::string& method, const std::string& path, const Fields& more = {},
            int flags = 0);
  int get(const std::string& path, const Fields& more = {});
  // Sends as much as the server's windows take, and returns how much that was.
  std::size_t upload(int stream, std::string_view bytes);
  void end(int stream);

  // Reads one frame. False at the end of the connection.
  bool read();
  // Reads until the stream has ended or been reset.
  const Reply& finish(int stream);
  void read_to_end();
  // Returns once the server has dealt with all that was sent.
  void sync();

  std::map<int, Reply> replies;
  std::vector<Goaway> goaways;
  bool reopens_windows = true;
  bool answers_pings = true;

 private:
  bool read_exactly(std::string& into, std::size_t size) const;
  void read_fields(std::string_view block, Reply& reply);

  int socket_;
  nghttp2_hd_deflater* deflater_ = nullptr;
  nghttp2_hd_inflater* inflater_ = nullptr;
  int next_stream_ = 1;
  int pings_unanswered_ = 0;
  std::int64_t initial_window_ = NGHTTP2_INITIAL_WINDOW_SIZE;
  std::map<int, std::int64_t> window_changes_;  // By stream; zero is the connection.
};

}  // namespace larder::test
