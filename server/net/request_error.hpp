#pragma once

#include <string_view>

namespace larder::net {

// Why a request is answered without reaching the handler. Status zero means that it is not.
struct RequestError {
  int status = 0;
  std::string_view explanation;
};

inline constexpr RequestError kBadTarget{400, "The request's Host or target is not valid."};
inline constexpr RequestError kNoTunnels{405, "This is not a forward proxy."};
inline constexpr RequestError kBodyTooLarge{413, "The request's body is too large."};
inline constexpr RequestError kUrlTooLong{414, "The URL is too long."};
inline constexpr RequestError kHeadTooLarge{431, "The request's headers are too large."};

}  // namespace larder::net
