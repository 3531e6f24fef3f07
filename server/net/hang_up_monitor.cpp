#include "server/net/hang_up_monitor.hpp"

#include <sys/epoll.h>

#include <array>

namespace larder::net {

HangUpMonitor::HangUpMonitor(Loop& loop, asio::io_context& context) : loop_(loop), epoll_(context) {
  const int epoll = ::epoll_create1(EPOLL_CLOEXEC);
  if (epoll < 0) throw boost::system::system_error(errno, boost::system::system_category());
  epoll_.assign(epoll);
  wait();
}

ErrorCode HangUpMonitor::add(int socket, std::function<void()>& callback) {
  epoll_event event{.events = EPOLLRDHUP | EPOLLONESHOT, .data = {.ptr = &callback}};
  if (::epoll_ctl(epoll_.native_handle(), EPOLL_CTL_ADD, socket, &event) == 0) return {};
  return {errno, boost::system::system_category()};
}

void HangUpMonitor::remove(int socket) {
  ::epoll_ctl(epoll_.native_handle(), EPOLL_CTL_DEL, socket, nullptr);
}

void HangUpMonitor::wait() {
  epoll_.async_wait(asio::posix::descriptor_base::wait_read, [this](const ErrorCode& error) {
    if (error) return;
    std::array<epoll_event, 128> events;
    const int count = ::epoll_wait(epoll_.native_handle(), events.data(), events.size(), 0);
    for (int i = 0; i < count; ++i) (*static_cast<std::function<void()>*>(events[i].data.ptr))();
    wait();
    loop_.resume_woken();
  });
}

}  // namespace larder::net
