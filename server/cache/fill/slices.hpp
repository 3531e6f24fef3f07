#pragma once

#include "server/cache/fill/fill_table.hpp"
#include "server/cache/request.hpp"

namespace larder::cache {

// The slice that holds the start of the request's range. Unset if it should be fetched whole.
std::optional<std::uint64_t> first_slice(const Request& request);

// The body of a sliced response. Each slice comes from the store, a fill under way or the origin,
// and all are of one version: if the origin's has changed, the read fails and the response is
// dropped from the store. If the origin ignores a slice's range, the bytes are `lost`.
class SlicedBody final : public Body {
 public:
  SlicedBody(Request& request, const Meta& meta, http::FieldsView fields);
  ~SlicedBody() override { close_slice(); }

  // A slice that is already on its way: if `fetched`, by this request.
  void adopt(std::uint64_t index, std::unique_ptr<Body> slice, bool fetched);

  Piece at_hand(std::uint64_t offset) override;
  net::Task<Piece> read(std::uint64_t offset, std::uint64_t end) override;

  // What the origin made of a slice that it did not deliver, unless the object had changed.
  const FetchResult* refusal() const { return refusal_.get(); }

 private:
  net::Task<std::unique_ptr<Body>> open(std::uint64_t index);
  net::Task<std::unique_ptr<Body>> follow(FillHandle handle);
  void close_slice();
  net::Task<> drop_whole();
  FetchRequest slice_fetch(std::uint64_t index) const;

  Request& request_;
  std::shared_ptr<const SlicedResponse> sliced_;
  Slicing slicing_;
  std::uint64_t index_ = 0;
  std::unique_ptr<Body> slice_;
  bool slice_was_fetched_ = false;
  bool origin_ignores_ranges_ = false;
  std::uint64_t fetched_ = 0;
  std::shared_ptr<const FetchResult> refusal_;
};

}  // namespace larder::cache
