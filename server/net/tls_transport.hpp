#pragma once

#include "server/net/socket.hpp"

struct ssl_st;

namespace larder::net {

// Makes `session` read and write through `socket`, which must outlive it. OpenSSL's own socket
// calls would not keep the loop's view of it. False for want of memory.
bool carry_tls(Socket& socket, ssl_st* session);

}  // namespace larder::net
