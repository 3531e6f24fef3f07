// The parsers against the RFCs' examples, and against models on seeded input that is well formed.
// tests/fuzz feeds them input that is not.
#include <arpa/inet.h>
#include <gtest/gtest.h>

#include <algorithm>
#include <ctime>
#include <random>

#include "server/http/date.hpp"
#include "server/http/directives.hpp"
#include "server/http/proxy_protocol.hpp"
#include "server/http/range.hpp"
#include "server/http/structured.hpp"
#include "tests/http/fields_of.hpp"

namespace larder::http {
namespace {

using namespace std::literals;
using std::to_string;

constexpr int kRounds = 3000;

class Seeded : public testing::Test {
 protected:
  std::size_t below(std::size_t bound) { return random_() % bound; }
  std::string any_of(std::initializer_list<const char*> texts) {
    return std::data(texts)[below(texts.size())];
  }
  std::string in_any_case(std::string text) {
    for (char& c : text) c = static_cast<char>(below(2) == 0 ? std::toupper(c) : c);
    return text;
  }

  std::mt19937_64 random_{9111};
};

TEST(Fields, KeepsOrderAndIgnoresTheCaseOfNames) {
  Fields fields = fields_of("A: 1\nB: x, Close\na: 2\nEmpty:");
  EXPECT_EQ(fields.get("a"), "1");
  EXPECT_EQ(fields.get("empty"), "");
  EXPECT_EQ(fields.view().combined("A"), "1, 2");
  EXPECT_TRUE(fields.view().has_token("b", "close"));
  EXPECT_FALSE(fields.view().has_token("b", "clos"));
  fields.set("a", "3");
  EXPECT_EQ(fields.wire(), "B: x, Close\r\nEmpty: \r\na: 3\r\n");
}

TEST(Fields, AValueCannotAddALine) {
  Fields fields;
  fields.add("A", "x\r\nB: y\0z"sv);
  EXPECT_EQ(fields.wire(), "A: x  B: y z\r\n");
}

TEST(Date, ReadsTheThreeForms) {
  for (const char* text : {"Sun, 06 Nov 1994 08:49:37 GMT", "Sunday, 06-Nov-94 08:49:37 GMT",
                           "Sun Nov  6 08:49:37 1994", "SUN, 06 nov 1994 08:49:37 gmt"}) {
    EXPECT_EQ(parse_date(text), Time(784111777s)) << text;
  }
}

TEST(Date, RefusesAnythingElse) {
  for (const char* text :
       {"", "0", "-1", "Sun, 06 Nov 1994 08:49:37 UTC", "Sun, 06 Nov 1994 08:49:37",
        "Sun, 6 Nov 1994 08:49:37 GMT", "Sun 06 Nov 1994 08:49:37 GMT",
        "Sun, 06 Nov 94 08:49:37 GMT", "Sun, 31 Nov 1994 08:49:37 GMT",
        "Mon, 29 Feb 2100 08:49:37 GMT", "Sun, 06 Now 1994 08:49:37 GMT",
        "Sun, 06 Nov 1994 24:00:00 GMT", "Sun, 06 Nov 1994 08.49.37 GMT"}) {
    EXPECT_FALSE(parse_date(text)) << text;
  }
}

TEST_F(Seeded, DatesAgreeWithTheCLibrary) {
  for (int round = 0; round < kRounds; ++round) {
    const auto seconds = static_cast<std::time_t>(below(3'155'760'000));  // Up to 2069.
    const auto print = [&](const char* format) {
      std::string text(64, '\0');
      text.resize(std::strftime(text.data(), text.size(), format, std::gmtime(&seconds)));
      return text;
    };
    const Time time{std::chrono::seconds(seconds)};
    ASSERT_EQ(format_date(time + 999ms), print("%a, %d %b %Y %H:%M:%S GMT"));
    for (const char* format :
         {"%a, %d %b %Y %H:%M:%S GMT", "%A, %d-%b-%y %H:%M:%S GMT", "%a %b %e %H:%M:%S %Y"}) {
      ASSERT_EQ(parse_date(in_any_case(print(format))), time) << print(format);
    }
  }
}

TEST(CacheControl, ReadsLifetimes) {
  const std::pair<const char*, std::optional<Duration>> cases[] = {
      {"max-age=60", 60s},
      {"MAX-AGE=\"60\"", 60s},
      {"max-age=0060, max-age=5", 60s},
      {"max-age=99999999999999999999999", kLongestDelta},
      {"max-age=-1", 0s},
      {"max-age=60a", 0s},
      {"max-age='60'", 0s},
      {"max-age", 0s},
      {"note=\"a, max-age=60\"", std::nullopt},
      {"xmax-age=60", std::nullopt}};
  for (const auto& [value, expected] : cases) {
    EXPECT_EQ(response_directives(fields_of("Cache-Control: "s + value)).max_age, expected)
        << value;
  }
}

TEST(CacheControl, ASlipDoesNotLoseARestriction) {
  for (const char* value : {"max-age=60; private", "a=\"open, private", "private=\"\"",
                            "private=\"not a name\"", ",, private ,"}) {
    EXPECT_TRUE(response_directives(fields_of("Cache-Control: "s + value)).is_private) << value;
  }
}

TEST(CacheControl, QualifiedFormsWithholdOnlyTheirFields) {
  const Fields fields = fields_of("Cache-Control: private=\"A, B\", no-cache=c");
  const ResponseDirectives directives = response_directives(fields);
  EXPECT_FALSE(directives.is_private || directives.no_cache);
  EXPECT_TRUE(directives.withholds("a") && directives.withholds("b") && directives.withholds("C"));
  EXPECT_FALSE(directives.withholds("d"));
}

TEST(CacheControl, ATargetedFieldWinsOnlyIfItIsValid) {
  const std::pair<const char*, Duration> cases[] = {
      {"CDN-Cache-Control: max-age=1", 1s},
      {"CDN-Cache-Control: max-age=1, max-age=2;x=y", 2s},
      {"CDN-Cache-Control: max-age=\"1\"", 60s},
      {"CDN-Cache-Control: max-age=1, &&", 60s},
      {"CDN-Cache-Control: max-age =1", 60s},
      {"CDN-Cache-Control:", 60s},
      {"Surrogate-Control: max-age=3\nCDN-Cache-Control: max-age=1", 1s},
      {"Surrogate-Control: max-age=3, max-age=4;larder", 4s},
      {"Surrogate-Control: max-age=3;other", 60s},
      {"Surrogate-Control: content=\"ESI/1.0\"", 60s}};
  for (const auto& [lines, expected] : cases) {
    EXPECT_EQ(response_directives(fields_of("Cache-Control: max-age=60\n"s + lines)).max_age,
              expected)
        << lines;
  }
}

TEST(CacheControl, PragmaCountsOnlyWithoutIt) {
  EXPECT_TRUE(request_directives(fields_of("Pragma: no-cache")).no_cache);
  EXPECT_FALSE(request_directives(fields_of("Pragma: no-cache\nCache-Control: x")).no_cache);
  EXPECT_EQ(request_directives(fields_of("Cache-Control: max-stale")).max_stale, kLongestDelta);
}

TEST_F(Seeded, CacheControlMeansTheSameHoweverItIsSpelled) {
  for (int round = 0; round < kRounds; ++round) {
    const std::chrono::seconds age(below(1'000'000));
    const bool no_store = below(2) == 0;
    const std::string quote = any_of({"", "\""});
    std::vector<std::string> members{"max-age=" + quote};
    members[0].append(to_string(age.count())).append(quote);
    if (no_store) members.emplace_back("no-store");
    for (std::size_t noise = below(4); noise > 0; --noise) {
      members.push_back(any_of({"", "x", "no-store-x", "x=no-store", R"(x="a, no-store")",
                                R"(x="\", max-age=1")", R"(x="; private")"}));
    }
    std::ranges::shuffle(members, random_);
    std::string lines = "Cache-Control: ";
    for (const std::string& member : members) {
      lines += in_any_case(member) + any_of({",", ", ", " ,\t", "\ncache-control: "});
    }
    const Fields fields = fields_of(lines);
    const ResponseDirectives response = response_directives(fields);
    const RequestDirectives request = request_directives(fields);
    ASSERT_TRUE(response.max_age == age && request.max_age == age) << lines;
    ASSERT_TRUE(response.no_store == no_store && request.no_store == no_store) << lines;
    ASSERT_FALSE(response.is_private) << lines;
  }
}

TEST(Structured, ReadsDictionariesAndWritesSafeText) {
  const auto members = parse_dictionary(R"(a=1, b;p=2, c="x,y", a=?0)");
  ASSERT_TRUE(members && members->size() == 3);
  EXPECT_EQ((*members)[0].value, "?1");
  EXPECT_EQ((*members)[1].value, "\"x,y\"");
  EXPECT_EQ((*members)[2].value, "?0");
  for (const char* text : {"A=1", "a=1,", "a=\"open", "a=1 b=2", "a=,b"}) {
    EXPECT_FALSE(parse_dictionary(text)) << text;
  }
  std::string out;
  append_token_or_string(out, "a \"b\"\n");
  EXPECT_EQ(out, R"("a \"b\"?")");
}

std::string answer(std::string_view range, std::uint64_t size) {
  const auto specs = parse_range(range);
  if (!specs) return "ignored";
  std::string text;
  for (const ByteRange part : resolve(*specs, size)) {
    text += (text.empty() ? "" : ",") + to_string(part.first) + "-" + to_string(part.last);
  }
  return text;
}

TEST(Range, ResolvesAgainstTheSize) {
  const std::pair<const char*, const char*> cases[] = {
      {"bytes=0-499", "0-499"},
      {"bytes=-500", "9500-9999"},
      {"Bytes=9500-", "9500-9999"},
      {"bytes=0-0, -1", "0-0,9999-9999"},
      {"bytes=500-700,601-999", "500-999"},
      {"bytes=-20000", "0-9999"},
      {"bytes=5-99999999999999999999999", "5-9999"},
      {"bytes=10000-", ""},
      {"bytes=-0", ""},
      {"bytes=5-4", "ignored"},
      {"bytes=-", "ignored"},
      {"bytes=1-2,x", "ignored"},
      {"bytes=+1-2", "ignored"},
      {"items=1-2", "ignored"}};
  for (const auto& [range, expected] : cases) EXPECT_EQ(answer(range, 10'000), expected) << range;
}

TEST(Range, TooManyAreIgnored) {
  std::string range = "bytes=";
  for (std::size_t i = 0; i < kMaxRanges; ++i) range += "0-,";
  EXPECT_EQ(answer(range, 10), "0-9");
  EXPECT_EQ(answer(range + "0-", 10), "ignored");
}

TEST(Range, ContentRangeMustBeConsistent) {
  for (const char* text : {"bytes 42-1233/1234", "bytes 42-1233/*", "bytes */1234"}) {
    EXPECT_EQ(format_content_range(parse_content_range(text).value()), text);
  }
  for (const char* text : {"bytes 0-10/10", "bytes 5-4/10", "bytes */*", "bytes 0-/10", "0-1/2"}) {
    EXPECT_FALSE(parse_content_range(text)) << text;
  }
  EXPECT_EQ(multipart_head("B", "a/b", {1, 2}, 9) + multipart_end("B"),
            "\r\n--B\r\nContent-Type: a/b\r\nContent-Range: bytes 1-2/9\r\n\r\n\r\n--B--\r\n");
}

TEST_F(Seeded, RangesCoverEachByteAskedForOnce) {
  for (int round = 0; round < kRounds; ++round) {
    const std::size_t size = 1 + below(60);
    std::vector<int> asked(size);
    std::string range = "bytes=";
    for (std::size_t count = 1 + below(6); count > 0; --count) {
      std::size_t first = below(70);
      std::size_t last = first + below(12);
      const std::size_t form = below(4);
      if (form == 0) range += to_string(first) + "-";
      if (form == 1) range += "-" + to_string(first);
      if (form >= 2) range += to_string(first) + "-" + to_string(last);
      if (form == 1) first = size - std::min(size, first);
      if (form <= 1) last = size;
      for (std::size_t at = first; at <= last && at < size; ++at) asked[at] = 1;
      range += any_of({",", " , "});
    }
    std::vector<int> sent(size);
    for (const ByteRange part : resolve(parse_range(range).value(), size)) {
      for (std::size_t at = part.first; at <= part.last; ++at) ++sent.at(at);
    }
    ASSERT_EQ(sent, asked) << range << " of " << size;
  }
}

constexpr std::string_view kBinaryProxy = "\r\n\r\n\0\r\nQUIT\n"sv;

TEST(Proxy, RefusesWhatIsNotAHeader) {
  for (const std::string& bytes :
       {"GET / HTTP/1.1\r\n"s, "PROXY TCP4 1.2.3.4 5.6.7.8 1 2\n"s, "PROXY TCP4 ::1 ::1 1 2\r\n"s,
        "PROXY TCP6 1.2.3.4 5.6.7.8 1 2\r\n"s, "PROXY TCP4 1.2.3.4 5.6.7.8 65536 2\r\n"s,
        "PROXY TCP4 1.2.3.4 5.6.7.8 01 2\r\n"s, "PROXY TCP4 1.2.3.4 5.6.7.8 1 2 3\r\n"s,
        "PROXY UNKNOWN " + std::string(100, 'x'), std::string(kBinaryProxy) + "\x11\x11\0\x0c"s,
        std::string(kBinaryProxy) + "\x21\x11\0\4"s,
        std::string(kBinaryProxy) + "\x21\x11\xff\xff"s}) {
    EXPECT_EQ(parse_proxy_header(bytes).state, ProxyHeader::State::invalid) << bytes;
  }
}

TEST(Proxy, MaySpeakForItself) {
  for (const std::string& bytes :
       {"PROXY UNKNOWN\r\n"s, std::string(kBinaryProxy) + "\x20\0\0\0"s}) {
    const ProxyHeader header = parse_proxy_header(bytes);
    EXPECT_EQ(header.state, ProxyHeader::State::complete);
    EXPECT_EQ(header.size, bytes.size());
    EXPECT_FALSE(header.source);
  }
}

TEST_F(Seeded, ProxyHeadersAreReadToTheirLastByteAndNoFurther) {
  for (int round = 0; round < kRounds; ++round) {
    const bool ipv6 = below(2) == 0;
    std::string raw(ipv6 ? 16 : 4, '\0');
    for (char& byte : raw) byte = static_cast<char>(below(256));
    char buffer[INET6_ADDRSTRLEN];
    const std::string address = inet_ntop(ipv6 ? AF_INET6 : AF_INET, raw.data(), buffer, 46);
    const std::size_t port = below(65536);
    const auto two_bytes = [](std::size_t n) {
      return std::string{static_cast<char>(n >> 8), static_cast<char>(n)};
    };
    std::string header = ipv6 ? "PROXY TCP6 " : "PROXY TCP4 ";
    header.append(address).append(ipv6 ? " ::1 " : " 127.0.0.1 ").append(to_string(port));
    header.append(" 443\r\n");
    if (below(2) == 0) {
      const std::string block = raw + raw + two_bytes(port) + std::string(2 + below(300), '\0');
      header.assign(kBinaryProxy).append(ipv6 ? "!!" : "!\x11");
      header.append(two_bytes(block.size())).append(block);
    }

    const std::string wire = header + "GET / HTTP/1.1\r\n";
    std::size_t read = 0;
    ProxyHeader parsed = parse_proxy_header("");
    while (parsed.state == ProxyHeader::State::incomplete) {
      read += 1 + below(parsed.need);
      parsed = parse_proxy_header(std::string_view(wire).substr(0, read));
    }
    ASSERT_EQ(parsed.state, ProxyHeader::State::complete) << header;
    ASSERT_TRUE(read == header.size() && parsed.size == read) << header;
    ASSERT_TRUE(parsed.source == IpAddress::parse(address) && parsed.source_port == port) << header;
  }
}

}  // namespace
}  // namespace larder::http
