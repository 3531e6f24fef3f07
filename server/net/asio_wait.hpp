#pragma once

#include <boost/asio/ip/tcp.hpp>
#include <coroutine>

#include "base/ip.hpp"

// For the few files that use Asio's sockets.
namespace larder::net {

namespace asio = boost::asio;
using asio::ip::tcp;
using ErrorCode = boost::system::error_code;

// Awaits an Asio operation: `start` is given its completion handler.
template <typename Start>
class AsioWait : public std::suspend_always {
 public:
  struct Result {
    ErrorCode error;
    std::size_t size = 0;
  };

  explicit AsioWait(Start start) : start_(std::move(start)) {}

  void await_suspend(std::coroutine_handle<> caller) {
    start_([this, caller](const ErrorCode& error, std::size_t size = 0) {
      result_ = {error, size};
      caller.resume();
    });
  }
  Result await_resume() const { return result_; }

 private:
  Start start_;
  Result result_;
};

inline tcp::endpoint to_endpoint(const IpAddress& address, std::uint16_t port) {
  const asio::ip::address_v6 wide(address.bytes);
  if (address.is_v4()) return {asio::ip::make_address_v4(asio::ip::v4_mapped, wide), port};
  return {wide, port};
}

}  // namespace larder::net
