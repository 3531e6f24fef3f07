#pragma once

struct ssl_st;

namespace larder::net {

class Socket;

// Makes `session` read and write through `socket`, which must outlive it. OpenSSL's own socket
// calls would bypass Socket::drained(), and Asio's TLS stream copies every record once more.
// False if memory runs out.
bool attach_tls(Socket& socket, ssl_st* session);

}  // namespace larder::net
