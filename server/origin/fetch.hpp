#pragma once

#include "server/origin/pool.hpp"
#include "server/origin/upstream.hpp"

namespace larder::origin {

enum class Failure {
  none,
  dns,
  connect,
  tls,
  busy,
  timeout,
  closed,
  malformed,
  head_too_large,
  // These two are this node's doing.
  descriptors,
  abandoned,
  // These are the client's doing.
  upload_broken,
  upload_stalled,
  upload_too_large,
};

// A token, fit for a metric label.
std::string_view to_string(Failure failure);

struct Outgoing {
  std::string method = "GET";
  std::string target;
  std::string client_host;
  http::Fields fields;  // Without Host and framing.
  // Where the request's body comes from, if it has one.
  net::Exchange* body_source = nullptr;
};

// One request to an origin and its response, on the pool's loop. It tries again where that is safe.
class Fetch {
 public:
  Fetch(Pool& pool, std::shared_ptr<Upstream> upstream, Outgoing outgoing, std::size_t max_head);
  // With a body source, finish_upload() must have been awaited.
  ~Fetch();
  Fetch(const Fetch&) = delete;
  Fetch& operator=(const Fetch&) = delete;

  // For a health check: asks this server alone, on a new connection, without waiting for a place.
  void probe(std::shared_ptr<Server> server, Duration timeout);

  // The first call sends the request. After an interim response, call it again.
  net::Task<bool> read_head();
  http::Response& response() { return response_; }
  net::Task<net::BodyPiece> read_body(Duration timeout);
  // Whether the response has come whole.
  bool done() const { return connection_ && connection_->reader.parser().done(); }
  // Stops sending the request's body, if that is still going on.
  net::Task<> finish_upload();
  // For a response that may go on for hours: it no longer counts against `max_connections`.
  void become_stream();
  bool is_stream() const { return is_stream_; }
  // Ends the read under way and all later ones. It resumes no coroutine, and nor does the next.
  void cancel();
  // The same as a failure, which is logged with `why`.
  void abandon(std::string_view why);
  // Whether requests with a client are queueing for a connection to its server.
  bool server_is_busy() const { return server_ && server_->waiting_clients > 0; }
  // It has one unless this says otherwise.
  void set_has_client(bool has_client) { note_queueing(is_queueing_, has_client); }
  // Once a head has come.
  Connection& connection() { return *connection_; }

  Failure failure() const { return failure_; }
  std::uint64_t body_bytes() const { return body_bytes_; }

 private:
  enum class Upload { none, running, complete, stopped };

  net::Task<Failure> try_server();
  net::Task<bool> take_places();
  net::Task<Failure> connect();
  net::Task<Failure> exchange();
  net::Task<Failure> receive_head();
  Failure refuse_head(const net::RawHead& head);
  Failure lack_descriptors();
  net::Task<> upload();
  net::Task<bool> send_body();
  void break_off_upload(Failure cause);
  std::string head_text() const;
  bool may_repeat() const;
  bool upload_excuses_silence() const;
  void release();
  void note_queueing(bool is_queueing, bool has_client);

  Pool& pool_;
  std::shared_ptr<Upstream> upstream_;
  Outgoing outgoing_;
  std::size_t max_head_;
  Duration connect_timeout_;
  Duration read_timeout_;
  bool probing_ = false;

  std::shared_ptr<Server> server_;
  Places::Place upload_place_;
  Places::Place place_;
  std::unique_ptr<Connection> connection_;
  bool is_queueing_ = false;
  bool has_client_ = true;
  bool sent_ = false;
  Upload upload_ = Upload::none;
  bool upload_cancelled_ = false;
  Duration upload_ended_at_{0};
  std::shared_ptr<net::Signal> upload_ended_;

  http::Response response_;
  unsigned heads_ = 0;
  bool is_stream_ = false;
  bool cancelled_ = false;
  std::uint64_t body_bytes_ = 0;
  Failure failure_ = Failure::none;
};

}  // namespace larder::origin
