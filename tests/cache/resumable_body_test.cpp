#include "server/cache/body/resumable_body.hpp"

#include <gtest/gtest.h>

#include <deque>
#include <random>

#include "tests/cache/on_loop.hpp"
#include "tests/rig/wire.hpp"

namespace larder::cache {
namespace {

// Arrives in pieces of one size, and breaks off after `sends` bytes.
class ScriptedBody final : public SequentialBody {
 public:
  ScriptedBody(std::string bytes, std::size_t piece, std::size_t sends)
      : SequentialBody(Piece::Status::lost),
        bytes_(std::move(bytes)),
        piece_(piece),
        sends_(sends) {}

 private:
  net::Task<net::BodyPiece> read_next(bool /*is_skipping*/) override {
    if (at_ == bytes_.size()) co_return net::BodyPiece{net::IoStatus::closed};
    if (at_ >= sends_) co_return net::BodyPiece{net::IoStatus::failed};
    const std::string_view piece = std::string_view(bytes_).substr(at_, piece_);
    at_ += piece.size();
    co_return net::BodyPiece{net::IoStatus::ok, piece};
  }

  std::string bytes_;
  std::size_t piece_;
  std::size_t sends_;
  std::size_t at_ = 0;
};

struct Source {
  std::string bytes;
  std::string etag;
  std::size_t piece = 10;
  std::size_t sends = SIZE_MAX;
  bool states_length = true;
  bool obeys_ranges = true;
};

struct Served {
  Served(const Source& source, const std::optional<std::string>& range) {
    std::string bytes = source.bytes;
    if (!source.etag.empty()) fields.add("ETag", source.etag);
    if (range && source.obeys_ranges) {
      const std::uint64_t first = std::stoull(range->substr(range->find('=') + 1));
      fields.add("Content-Range", http::format_content_range(
                                      {http::ByteRange{first, bytes.size() - 1}, bytes.size()}));
      response.status = 206;
      bytes.erase(0, first);
    }
    if (source.states_length) response.size = bytes.size();
    response.fields = fields;
    response.conditions_applied = true;
    response.body = &body.emplace(bytes, source.piece, source.sends);
  }

  http::Fields fields;
  std::optional<ScriptedBody> body;
  Response response;
};

class FromSources final : public ResumableBody {
 public:
  FromSources(const Served& first, std::deque<Source> others)
      : ResumableBody(first.response, 1), others_(std::move(others)) {}

 private:
  net::Task<const Response*> ask_source(std::optional<std::string> range,
                                        unsigned /*refused*/) override {
    if (others_.empty()) co_return nullptr;
    served_.emplace(others_.front(), range);
    others_.pop_front();
    co_return &served_->response;
  }

  std::deque<Source> others_;
  std::optional<Served> served_;
};

// Takes at most `step` bytes of each piece, as a client does whose socket is nearly full.
net::Task<std::string> read_all(Body& body, std::size_t step) {
  for (std::string bytes;;) {
    const Piece piece = co_await body.read(bytes.size(), UINT64_MAX);
    if (piece.status == Piece::Status::end) co_return bytes;
    if (piece.status != Piece::Status::ok) co_return bytes + " (cut)";
    bytes += piece.bytes.substr(0, step);
  }
}

std::string read_from(std::deque<Source> sources, std::size_t step = SIZE_MAX) {
  const Served first(sources.front(), std::nullopt);
  sources.pop_front();
  FromSources body(first, std::move(sources));
  return test::OnLoop().finish(read_all(body, step));
}

TEST(Resuming, AnyChainOfSourcesOfTheSameBodyGivesItExactly) {
  std::mt19937 random(1);
  const auto up_to = [&](std::size_t most) { return 1 + random() % most; };
  for (int round = 0; round < 200; ++round) {
    const std::string bytes = test::content(up_to(300), round);
    const std::string etag = up_to(2) == 1 ? "\"1\"" : "";
    std::deque<Source> sources(up_to(4));
    for (Source& source : sources) {
      source = {bytes, etag, up_to(50), up_to(300), up_to(2) == 1, up_to(2) == 1};
    }
    sources.back().sends = SIZE_MAX;
    ASSERT_EQ(read_from(sources, up_to(60)), bytes) << "round " << round;
  }
}

TEST(Resuming, SkipsASourceOfAnotherVersion) {
  const std::string one = std::string(20, 'a') + std::string(20, '1');
  const std::string two = std::string(10, 'b') + std::string(30, '2');
  EXPECT_EQ(read_from({{one, "\"1\"", 10, 20}, {two, "\"2\""}, {one, "\"1\""}}), one);
  EXPECT_EQ(read_from({{one, "", 10, 20}, {two}, {one}}), one);
  EXPECT_EQ(read_from({{one, "", 10, 20}, {two}}), one.substr(0, 20) + " (cut)");
}

TEST(Resuming, ARelayedPartOfUnknownLengthDoesNotRunOnIntoTheRest) {
  const std::string bytes = test::content(100);
  Served part({bytes.substr(0, 40), "\"1\"", 10, 20, false}, std::nullopt);
  part.fields.add("Content-Range", "bytes 0-39/100");
  part.response.status = 206;
  part.response.fields = part.fields;
  FromSources body(part, {{bytes, "\"1\""}});
  EXPECT_EQ(test::OnLoop().finish(read_all(body, SIZE_MAX)), bytes.substr(0, 20) + " (cut)");
}

TEST(Resuming, ALongerVersionWithoutALengthNeverPassesForWhole) {
  const std::string bytes(40, 'a');
  for (const std::size_t piece : {7, 10}) {
    const std::string read =
        read_from({{bytes, "", 10, 20}, {bytes + "more", "", piece, SIZE_MAX, false}});
    EXPECT_TRUE(read.ends_with(" (cut)"));
    EXPECT_LT(read.find(' '), bytes.size());
  }
}

}  // namespace
}  // namespace larder::cache
