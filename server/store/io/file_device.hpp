#pragma once

#include <memory>

#include "server/store/device.hpp"

namespace larder::store {

// Devices over a file descriptor, which must outlive them.

// Null, with the reason in `error`, where the kernel refuses io_uring.
std::unique_ptr<Device> make_uring_device(int descriptor, std::error_code& error);
std::unique_ptr<Device> make_thread_device(int descriptor);

}  // namespace larder::store
