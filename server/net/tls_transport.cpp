#include "server/net/tls_transport.hpp"

#include <openssl/ssl.h>

#include <cerrno>

#include "server/net/socket.hpp"

namespace larder::net {
namespace {

Socket& socket_of(BIO* bio) {
  return *static_cast<Socket*>(BIO_get_data(bio));
}

// Reports a transfer to OpenSSL as recv(2) or send(2) would.
int finish_transfer(BIO* bio, std::size_t size, const ErrorCode& error, int direction) {
  BIO_clear_retry_flags(bio);
  if (!error) return static_cast<int>(size);
  if (error == asio::error::would_block) {
    BIO_set_flags(bio, direction | BIO_FLAGS_SHOULD_RETRY);
  } else if (error == asio::error::eof) {
    BIO_set_flags(bio, BIO_FLAGS_IN_EOF);
    return 0;
  }
  errno = error.value();
  return -1;
}

int receive_records(BIO* bio, char* into, int room) {
  ErrorCode error;
  const std::size_t size = socket_of(bio).receive({into, static_cast<std::size_t>(room)}, error);
  return finish_transfer(bio, size, error, BIO_FLAGS_READ);
}

int send_records(BIO* bio, const char* bytes, int size) {
  const std::string_view records(bytes, static_cast<std::size_t>(size));
  ErrorCode error;
  const std::size_t sent = socket_of(bio).send({&records, 1}, error);
  return finish_transfer(bio, sent, error, BIO_FLAGS_WRITE);
}

long handle_control(BIO* bio, int command, long /*number*/, void* /*pointer*/) {
  if (command == BIO_CTRL_EOF) return BIO_test_flags(bio, BIO_FLAGS_IN_EOF) != 0 ? 1 : 0;
  return command == BIO_CTRL_FLUSH ? 1 : 0;
}

const BIO_METHOD* socket_method() {
  static const BIO_METHOD* const method = [] {
    BIO_METHOD* made = BIO_meth_new(BIO_get_new_index() | BIO_TYPE_SOURCE_SINK, "larder socket");
    if (made == nullptr) throw std::bad_alloc();
    BIO_meth_set_read(made, receive_records);
    BIO_meth_set_write(made, send_records);
    BIO_meth_set_ctrl(made, handle_control);
    return made;
  }();
  return method;
}

}  // namespace

bool attach_tls(Socket& socket, SSL* session) {
  BIO* bio = BIO_new(socket_method());
  if (bio == nullptr) return false;
  BIO_set_data(bio, &socket);
  BIO_set_init(bio, 1);
  SSL_set_bio(session, bio, bio);
  return true;
}

}  // namespace larder::net
