#include "server/store/io/queued_device.hpp"

#include <algorithm>

namespace larder::store {
namespace {

constexpr std::size_t kMostMerged = 32;

}  // namespace

bool DiskOperation::runs_into(const DiskRequest& next) const {
  const DiskRequest& last = requests_.back();
  return last.kind == DiskRequest::Kind::write && next.kind == last.kind &&
         last.offset + last.left == next.offset && requests_.size() < kMostMerged;
}

void DiskOperation::add(DiskRequest request) {
  pieces_.push_back({request.data, request.left});
  requests_.push_back(std::move(request));
}

void QueuedDevice::finish(DiskOperation& operation, std::int64_t result) {
  std::error_code error;
  if (result == -EINTR || result == -EAGAIN) {
    for (DiskRequest& request : operation.requests_) submit(std::move(request));
    return;
  }
  if (result < 0 || (result == 0 && operation.kind() != DiskRequest::Kind::sync)) {
    error = {result < 0 ? static_cast<int>(-result) : EIO, std::generic_category()};
  }
  auto moved = static_cast<std::size_t>(std::max<std::int64_t>(result, 0));
  for (DiskRequest& request : operation.requests_) {
    const std::size_t share = std::min(moved, request.left);
    moved -= share;
    request.offset += share;
    request.data += share;
    request.left -= share;
    if (error || request.left == 0) {
      request.done(error);
    } else {
      submit(std::move(request));
    }
  }
}

}  // namespace larder::store
