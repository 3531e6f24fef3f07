#pragma once

#include <string_view>

#include "server/net/stream.hpp"

namespace larder::net {

// Part of a body, valid until the next read. `closed` is the body's proper end.
struct BodyPiece {
  IoStatus status = IoStatus::ok;
  std::string_view bytes;
  bool over_limit = false;  // It `failed` because the body outgrew `limits.body_size`.
};

}  // namespace larder::net
