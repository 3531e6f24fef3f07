#pragma once

#include "server/proxy/body_filters.hpp"
#include "server/proxy/context.hpp"

namespace larder::proxy {

// The filters phase, for a response from the store, the origin or a peer. Each filter may change
// the head, and put a BodyFilter of its own around the body. In a cluster it runs on the owner and
// again on the node that the client is connected to, where `context.peer` is null.
class ResponseFilters {
 public:
  explicit ResponseFilters(const RequestContext& context) : context_(context) {}

  // `response` then points into this object. False if the first bytes of the body turn out to be
  // gone, which a live body never reports.
  net::Task<bool> apply(cache::Response& response);

 private:
  bool apply_conditions(cache::Response& response);
  net::Task<std::optional<http::ByteRanges>> requested_ranges(cache::Response& response) const;
  void apply_ranges(cache::Response& response, const http::ByteRanges& ranges);

  const RequestContext& context_;
  http::Fields fields_;
  std::optional<RangeBody> range_;
  std::optional<MultipartBody> multipart_;
};

}  // namespace larder::proxy
