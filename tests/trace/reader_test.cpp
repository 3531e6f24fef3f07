#include <gtest/gtest.h>

#include <random>

#include "tests/trace/reading.hpp"

namespace larder::trace {
namespace {

using namespace std::string_literals;

std::string widened(std::string_view ascii, std::string_view before, std::string_view after) {
  std::string wide;
  for (const char c : ascii) wide.append(before).append(1, c).append(after);
  return wide;
}

// Each is the same three requests, five seconds apart.
std::vector<std::string> every_text_format() {
  const std::string lrb = "1710410400 7 100\n1710410405 8 200\n1710410410 7 100\n";
  const std::string csv =
      "time,url,size\n2024-03-14 10:00:00,/a,100\n2024-03-14 10:00:05,/b,200\n"
      "2024-03-14 10:00:10,/a,100\n";
  const std::string combined =
      logged("GET /a HTTP/1.1") +
      logged("GET /b HTTP/2.0", "200 200", "14/Mar/2024:11:00:05 +0100") +
      "host.example - bob [14/Mar/2024:05:00:10 -0500] \"GET /a\" 200 100\n";
  const std::string squid =
      "1710410400.000     12 ::1 TCP_MISS/200 100 GET http://x/a - HIER_DIRECT/::1 text/html\n"
      "1710410405.000      3 ::1 TCP_MISS/200 200 GET http://x/b - HIER_DIRECT/::1 text/html\n"
      "1710410410.000      0 ::1 TCP_HIT/200 100 GET http://x/a - HIER_NONE/- text/html\n";
  const std::string json =
      R"({"ts":1710410400.0,"request":{"method":"GET","uri":"/a"},"size":100,"status":200}
{"size":"200","ts":1710410405,"request":{"uri":"/b"}}
{"ts":1710410410,"request":{"uri":"/a"},"size":100.0}
)";
  const std::string w3c =
      "#Version: 1.0\n#Fields: date time sc-bytes cs-method cs-uri-stem cs-uri-query sc-status\n"
      "2024-03-14\t10:00:00\t100\tGET\t/a\t-\t200\n2024-03-14\t10:00:05\t200\tGET\t/a\tv=2\t200\n"
      "2024-03-14\t10:00:10\t100\tGET\t/a\t-\t200\n";
  const std::string iis =
      "#Fields: date time cs-uri-stem cs(User-Agent) sc-bytes\n"
      "2024-03-14 10:00:00 /a A+(b;+c) 100\n2024-03-14 10:00:05 /b A+(b;+c) 200\n"
      "2024-03-14 10:00:10 /a A+(b;+c) 100\n";
  const std::string array = R"([
  {"time": 1710410400, "url": "/a", "size": 100},
  {"time": 1710410405, "url": "/b",
   "size": 200}, {"time": 1710410410, "url": "/a", "size": 100}
]
)";
  return {lrb, csv, combined, squid, json, w3c, iis, array};
}

TEST(Formats, SurviveEveryWayOfSavingThem) {
  for (const std::string& text : every_text_format()) {
    const std::size_t half = text.size() / 2;
    for (const std::string& saved :
         {text, "\xef\xbb\xbf" + text, replaced(text, '\n', "\r\n"), replaced(text, '\n', "\r"),
          replaced(text, '\n', " \n\n \t\n"), text.substr(0, text.size() - 1),
          "```\n" + text + "```\n", std::string(300'000, '\0') + text,
          "\xff\xfe" + widened(text, "", "\0"s), widened(text, "\0"s, ""),
          "\xff\xfe\0\0"s + widened(text, "", "\0\0\0"s), compressed(text, "a.zst"),
          compressed(text.substr(0, half), "a.gz") + compressed(text.substr(half), "a.gz")}) {
      expect_the_three_requests(saved);
    }
  }
}

TEST(Formats, LinesMayStraddleBuffers) {
  std::string text;
  for (int i = 0; i < 60'000; ++i) text += fmt::format("{} {} {}\r\n", i, i % 977, i + 1);
  const Read got = read(text + "x\r\n");
  expect_error(got, "f1:60001: ");
  for (std::size_t i = 0; i < got.requests.size(); ++i) ASSERT_EQ(got.requests[i].size, i + 1);
  EXPECT_GT(got.requests.size(), 50'000);
}

TEST(Formats, WhatCannotBeReadIsNamed) {
  const std::string text = every_text_format()[2];
  const auto cut = [](const std::string& bytes) { return bytes.substr(0, bytes.size() - 9); };
  const std::vector<std::pair<std::string, std::string>> cases{
      {"", "f1 holds no request"},
      {"time,id,size\n", "f1 holds no request"},
      {logged("POST / HTTP/1.1"), "holds no request. Left out 1 line: the method is not GET"},
      {cut(compressed(text, "a.gz")), "the gzip data is damaged"},
      {cut(compressed(text, "a.zst")), "the zstd data is damaged"},
      {"\xfd\x37zXZ\0 and so on"s, "xzcat"},
      {"PK\x03\x04 and so on", "spreadsheet"},
      {"\x7f"
       "ELF\2\1\1\0\0\0\0\0\0\0\0\0\3\0>\0\1\0\0\xff"s,
       "neither text nor"},
      {"[\n  {\n    \"id\": 1\n  },\n", "f1: the JSON ends early"},
      {"Dear reader,\nthis is a letter\nand no trace at all\n", "f1:1: this is no known kind"},
      {"2024/03/14 10:00:00 [error] 7#7: open() failed\n", "f1:1: this is no known kind"}};
  for (const auto& [bytes, cause] : cases) expect_error(read(bytes), cause);
}

TEST(Formats, DamageGivesRequestsThatKeepTheirPromisesOrAnError) {
  std::mt19937 random(1);
  for (const std::string& text : every_text_format()) {
    for (int round = 0; round < 150; ++round) {
      std::string damaged = text;
      for (int edit = 0; edit < 3; ++edit) {
        constexpr std::string_view kBytes("\"\\[]{},; \t\n\r\0-9#\xff", 17);
        damaged.replace(random() % damaged.size(), random() % 4, 1, kBytes[random() % 17]);
      }
      const Read got = read(damaged);
      EXPECT_TRUE(got.error.empty() ? !got.requests.empty() : contains(got.error, "f1")) << damaged;
      EXPECT_TRUE(std::ranges::is_sorted(got.requests, {}, &Request::time)) << damaged;
      EXPECT_EQ(std::ranges::count(got.requests, 0, &Request::size), 0) << damaged;
    }
  }
}

TEST(Tables, AreReadAsSpreadsheetsSaveThem) {
  const std::string rows = "1710410400,a,100\n1710410405,b,200\n1710410410,a,100\n";
  const std::string table = "time,id,size\n" + rows;
  for (const std::string& saved :
       {rows, replaced(table, ',', ";"), replaced(table, ',', "\t"), replaced(table, ',', " | "),
        replaced(table, ',', "  "), replaced(table, '\n', ",\n"), "sep=,\n" + table,
        "Report,,\n,,\n" + rows, "Traffic by URL,,\n,,\nurl\n" + table,
        "# time, object, size\n" + rows, " Timestamp ,Object ID,Size (bytes)\n" + rows,
        table + ",,\nTotal,,400\n", table + "\xef\xbb\xbftime,id,size\n",
        "Object size over time\n" + replaced(rows, ',', " "),
        "id,size,note,url,time_ms\n1,1.0E+02,\"two\nlines\",\"/a,\"\"\",1710410400000\n"
        "2,200.0,,/b,1710410405000\n3,\"100\",x,\"/a,\"\"\",1710410410000\n"s}) {
    expect_the_three_requests(saved);
  }
}

TEST(Tables, TakeChosenColumns) {
  const std::string rows = "100;x;1710410400;a\n200;x;1710410405;b\n100;y;1710410410;a\n";
  expect_the_three_requests(rows, columns("size=1,time=3,id=4"));
  expect_the_three_requests("n;o;p;q\n" + rows, columns("size=1,time=3,id=4"));
  expect_the_three_requests("Größe;url;Zeit;Ding\n" + rows, columns("size=Größe,time=zeit,id=4"));
  expect_error(read("size;x;time;id\n" + rows, columns("id=ding")), "'ding' is not among 'size'");
  expect_error(read(rows, columns("id=9")), "'9' is not among");
  EXPECT_THROW(parse_columns("sise=1"), UserError);
  EXPECT_THROW(parse_columns("id=0"), UserError);
}

TEST(Tables, SayWhatTheyAssume) {
  const Read client = read("1 7\n2 8\n2 7\n");
  EXPECT_EQ(client.shape(), "A:1 B:1 A:1");
  EXPECT_EQ(client.tally.assumptions.size(), 2);
  EXPECT_EQ(read("1 7 5\n2 007 5\n3 7 5\n").shape(), "A:5 B:5 A:5");
  const Read ids = read("7\n007\n7\n");
  EXPECT_EQ(ids.shape(), "A:1 B:1 A:1");
  EXPECT_FALSE(ids.tally.has_times);
  EXPECT_EQ(ids.requests[2].time, Time(2s));
  const Read hosts = read("host,path,bytes\nA.example,/,5\nb.example,/,5\na.example,/,5\n");
  EXPECT_EQ(hosts.shape(), "A:5 B:5 A:5");
  EXPECT_TRUE(contains(hosts.tally.notes().at(0), "host='host'"));
  EXPECT_TRUE(read("1 18446744073709551615 9 4 4\n").tally.notes().empty());
}

TEST(Tables, TakeSizesFromASecondFile) {
  const test::TempDir dir;
  const ReadOptions options{.size_of = read_sizes(dir.write("origin.tr", "8 200\n7 100\n"))};
  expect_the_three_requests("1710410400 7\n1710410405 8\n1710410410 7\n", options);
  expect_error(read("1 7\n2 9\n", options), "f1:2: the file of sizes lacks the id: '9'");
}

TEST(Tables, StopAtWhatCouldBeMisread) {
  const std::vector<std::pair<std::string, std::string>> cases{
      {"time;id;size\n1;a;1.000\n", "f1:2: the size is not a plain number of bytes: '1.000'"},
      {"time,id,size\n1,a,1,200\n", "f1:2: the line has too few or too many columns"},
      {"time,id,size\n1,a,NaN\n", "f1:2: the size"},
      {"time,id,size\n1,a,-5\n", "f1:2: the size"},
      {"time,id,size\n1,a,\n", "f1:2: the size"},
      {"time,id,size\n1,a,99999999999999999999\n", "f1:2: the size"},
      {"time,id,size\n1,,5\n", "f1:2: the id is empty"},
      {"time,id,size\n1,1.23457E+18,5\n", "f1:2: a spreadsheet has rounded the id"},
      {"time,id,size\n1,a,5\n2,\"b,5\n3,c,5\n4,c,5\n", "f1:3: a quote is not closed"},
      {"time,id,size,status\n1,a,5,HIT\n", "status=none"},
      {"time,id,size (KB)\n1,a,5\n", "f1:1: no column is known to hold the size"},
      {"wann,menge,was\n1,5,7\n", "f1:1: no column is known to hold the object's id"},
      {"1,a,12,500,get\n2,b,12,500,get\n", "--columns"},
      {"9 100\n7 200\n5 100\n8 10\n1 50\n", "--columns"},
      {"n/a,7,100\n2,7,100\n", "f1:1: the line is neither a header nor a request: 'n/a'"},
      {"1,7,100\n#DIV/0!,7,100\n", "f1:2: the time cannot be read"},
      {"1 7 100\n2 7 größer\x1b\xff\n",
       R"(f1:2: the size is not a plain number of bytes: 'größer\x1b\xff')"},
      {"1 7 100\n2 7 100 5\n", "f1:2: the line has too few or too many"},
      {"1 7 100\n2 100\n", "f1:2: the line has too few"},
      {"1 7 100\nsoon 7 100\n", "f1:2: the time cannot be read: 'soon'"}};
  for (const auto& [bytes, cause] : cases) expect_error(read(bytes), cause);

  const Read lenient = read("1 7 100\n2 8 ?\n3 7 100\n", {.skip_bad_lines = true});
  EXPECT_EQ(lenient.shape(), "A:100 A:100");
  EXPECT_EQ(lenient.left_out("size"), 1);
}

Read read_times(const std::vector<std::string>& times, const ReadOptions& options = {}) {
  std::string text = "id;time\n";
  for (const std::string& time : times) text += "a;" + time + "\n";
  return read(text, options);
}

TEST(Times, AreReadInManySpellings) {
  for (const char* spelling :
       {"1710410400", "1710410400000", "1710410400000000", "1710410400000000000", "1.7104104E+09",
        "20240314100000", "2024-03-14T10:00:00Z", "2024-03-14T15:30:00.000+05:30",
        "2024-03-14 06:00:00 -0400", "2024-03-14 10:00 UTC", "2024/03/14 10:00:00",
        "14/03/2024 10:00", "3/14/2024 10:00:00 AM", "14.03.2024 10:00:00", "14 Mar 2024 10:00:00",
        "Thu, 14 Mar 2024 10:00:00 GMT", "Mar 14, 2024 @ 10:00:00.000"}) {
    const Read got = read_times({spelling});
    ASSERT_EQ(got.error, "");
    EXPECT_EQ(got.requests[0].time, kMorning) << spelling;
  }
  EXPECT_EQ(read_times({"3/14/2024 10:00 PM"}).requests.at(0).time, kMorning + 12h);
  EXPECT_EQ(read_times({"1710410400.000123"}).requests.at(0).time, kMorning + 123us);
  EXPECT_EQ(read_times({"2024-03-14", "2024-03-14 10:00"}).requests.at(1).time, kMorning);
  for (const char* wrong : {"2024-02-30 10:00", "14/03/24 10:00", "2024-03-14 10:00 EST", "inf"}) {
    expect_error(read_times({wrong}), "f1:2: the time cannot be read");
  }
}

TEST(Times, AreNotGuessed) {
  expect_error(read_times({"03/04/2024 10:00"}), "f1:2: the date may start with the day or the");
  EXPECT_EQ(read_times({"03/04/2024 10:00"}, {.date_order = DateOrder::mdy}).requests.at(0).time,
            kMorning - 240h);
  EXPECT_EQ(read_times({"04/03/2024 10:00", "14/03/2024 10:00"}).requests.at(0).time,
            kMorning - 240h);
  expect_error(read_times({"45365", "45365.4166666667"}), "f1:3: the time may be seconds or");
  EXPECT_EQ(read_times({"45365.4166666667"}, {.time_unit = TimeUnit::days}).requests.at(0).time,
            kMorning);
}

TEST(Times, MayBeALittleLateButNotUnsorted) {
  const Read late = read_times({"100", "110", "104", "111"});
  EXPECT_EQ(late.requests.at(2).time, Time(110s));
  EXPECT_EQ(late.tally.adjusted.size(), 1);
  expect_error(read_times({"300", "200", "100"}), "f1:3: the newest request comes first");
  const std::vector<std::string> joined{"90000", "90001", "90002", "1", "2", "3"};
  expect_error(read_times(joined), "f1:5: the time goes back by hours");
  EXPECT_EQ(read_times(joined, {.ignore_time = true}).requests.at(5).time, Time(5s));
}

TEST(Logs, SayWhichLinesWereLeftOutAndWhy) {
  const Read got =
      read(logged("GET /a HTTP/1.1") + logged("POST /a HTTP/1.1") + logged("HEAD /a HTTP/1.1") +
           logged("GET /a HTTP/1.1", "304 0") + logged("GET /a HTTP/1.1", "206 10") +
           logged("GET /b HTTP/1.1", "404 9") + logged("\\x16\\x03\\x01", "400 0") +
           logged("GET /a HTTP/1.1").substr(0, 50) + "\n" + std::string(300'000, 'x') + "\n" +
           logged("GET /a HTTP/1.1", "200 100", "yesterday") + logged("GET /c HTTP/1.1", "200 -"));
  EXPECT_EQ(got.shape(), "A:100 B:1");
  EXPECT_EQ(got.tally.lines_left_out(), 9);
  EXPECT_EQ(got.left_out("method"), 2);
  for (const char* reason : {"304", "206", "error", "no proper", "format", "longer", "time"}) {
    EXPECT_EQ(got.left_out(reason), 1) << reason;
  }
  EXPECT_TRUE(got.tally.left_out.at("the method is not GET").first.ends_with("f1:2"));
  EXPECT_EQ(got.tally.adjusted.size(), 1);
}

TEST(Logs, StopWhenMostLinesAreUnreadable) {
  expect_error(read(logged("GET /a HTTP/1.1") + "another format\nand more of it\n"),
               "f1:2: the line is not in the common or combined log format: 'another format'");
}

TEST(Logs, AreNotMisledByWhatAClientSends) {
  const Read got = read(logged(R"(GET /a\" 200 999 \"b HTTP/1.1)") + logged("GET /a b HTTP/1.1") +
                        logged("GET /a c HTTP/1.1") + logged(R"(GET /a"quote HTTP/1.0)") +
                        logged("GET /a b HTTP/2.0", "200 100 \"[x] \\\"GET /z\\\" 200 5\""));
  EXPECT_EQ(got.shape(), "A:100 B:100 C:100 D:100 B:100");
}

TEST(Logs, TellSitesAndQueriesApart) {
  const std::string line = logged("GET /a?v=1 HTTP/1.1");
  EXPECT_EQ(read("a.example:80 " + line + "b.example:80 " + line).shape(), "A:100 B:100");
  EXPECT_EQ(read(line + "10.0.0.1, " + line + "Mar 14 10:00:00 web nginx: " + line).shape(),
            "A:100 A:100 A:100");
  const std::string versions = line + logged("GET /a?v=2 HTTP/1.1");
  EXPECT_EQ(read(versions).shape(), "A:100 B:100");
  EXPECT_EQ(read(versions, {.ignore_query = true}).shape(), "A:100 A:100");
}

TEST(Logs, SquidsHeadersAndStrippedQueriesMakeNoFalseObjects) {
  const Read got = read(
      "1.5 9 ::1 TCP_MISS/200 5300 GET http://x/a - DIRECT/- -\n"
      "2.5 9 ::1 TCP_HIT/200 5309 GET http://x/a - NONE/- -\n"
      "3.5 9 ::1 TCP_HIT_ABORTED/200 900 GET http://x/a - NONE/- -\n"
      "4.5 9 ::1 TCP_MISS/200 700 GET http://x/search? - DIRECT/- -\n"
      "5.5 9 ::1 TCP_TUNNEL/200 700 CONNECT x:443 - DIRECT/- -\n"
      "6.5 9 ::1 TCP_REFRESH_MODIFIED/200 9000 GET http://x/a - DIRECT/- -\n");
  EXPECT_EQ(got.shape(), "A:5300 A:5300 A:9000");
  EXPECT_EQ(got.left_out("cut short") + got.left_out("query") + got.left_out("method"), 3);
}

TEST(Logs, LardersOwnGivesKeysAndWholeSizes) {
  const auto line = [](std::string_view fields) {
    return fmt::format(R"({{"time":"2024-03-14T10:00:00.000001Z","method":"GET","host":"x",)"
                       R"("target":"/t","status":200,"route":"","bytes":40,{}}})"
                       "\n",
                       fields);
  };
  const Read got = read(line(R"("outcome":"miss","key":"x/a","complete":true)") +
                        line(R"("outcome":"hit","key":"x/b","complete":false,"object_bytes":90)") +
                        line(R"("outcome":"miss","key":"x/c","complete":false)") +
                        line(R"("outcome":"miss","key":"x/d","reason":"private")") +
                        line(R"("outcome":"bypass","key":"")") + "{\"time\":\"2024-");
  EXPECT_EQ(got.shape(), "A:40 B:90");
  EXPECT_EQ(got.requests.at(0).time, kMorning + 1us);
  EXPECT_EQ(got.tally.left_out.size(), 4);
  EXPECT_TRUE(got.tally.assumptions.empty());
}

TEST(Logs, MayHoldTheRequestLineInOneField) {
  EXPECT_EQ(read(R"({"time":1,"request":"GET /a HTTP/1.1","status":200,"bytes":5}
{"time":2,"request":"POST /a HTTP/1.1","status":200,"bytes":6}
{"time":3,"request":"GET /a HTTP/2.0","status":200,"bytes":5}
)")
                .shape(),
            "A:5 A:5");
  EXPECT_EQ(read("time,request,size\n1,GET /a HTTP/1.1,5\n2,HEAD /b HTTP/1.1,6\n3,/a,5\n").shape(),
            "A:5 A:5");
}

TEST(Logs, MayHaveFieldsBetweenTheTimeAndTheRequest) {
  const auto with = [](std::string_view fields) {
    std::string line = logged("GET /a HTTP/1.1");
    return line.insert(line.find("] ") + 2, fields);
  };
  EXPECT_EQ(read(with("a.org ") + with("0.004 b.org ") + with("10.0.0.1:80 a.org HIT ") +
                 with("0.1 ") + with(""))
                .shape(),
            "A:100 B:100 A:100 C:100 C:100");
}

TEST(SeveralFiles, AreMergedByTimeWhateverTheirOrder) {
  const Read rotated = read_files(
      {"", "5 1 5\n6 1 6\n", compressed("1 1 1\n2 1 2\n", "a.gz"), "time,id,size\n3,1,3\n5,1,4\n"});
  EXPECT_EQ(rotated.shape(), "A:1 A:2 A:3 A:4 A:5 A:6");
  EXPECT_TRUE(rotated.tally.notes().empty());
  const Read servers = read_files({"2 1 2\n4 1 4\n", "1 1 1\n3 1 3\n"});
  EXPECT_EQ(servers.shape(), "A:1 A:2 A:3 A:4");
  EXPECT_EQ(servers.tally.assumptions.size(), 1);
}

TEST(SeveralFiles, WithoutTimesFollowEachOther) {
  const Read got = read_files({"id,size\na,2\na,1\n", "id,size\na,3\n"});
  EXPECT_EQ(got.shape(), "A:2 A:1 A:3");
  EXPECT_EQ(got.requests.at(2).time, Time(2s));
  expect_error(read_files({"id,size\na,2\n", "1 1 1\n"}), "f1 has none");
}

}  // namespace
}  // namespace larder::trace
