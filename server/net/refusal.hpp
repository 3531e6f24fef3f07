#pragma once

#include <string_view>

namespace larder::net {

// Why a request is answered without reaching the handler. Status zero means that it is not.
struct Refusal {
  int status = 0;
  std::string_view explanation;
};

inline constexpr Refusal kBadTarget{400, "The request's Host or target is not valid."};
inline constexpr Refusal kNoTunnels{405, "This is not a forward proxy."};
inline constexpr Refusal kBodyTooLarge{413, "The request's body is too large."};
inline constexpr Refusal kUrlTooLong{414, "The URL is too long."};
inline constexpr Refusal kHeadTooLarge{431, "The request's headers are too large."};

}  // namespace larder::net
