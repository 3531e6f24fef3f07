// The logs of CloudFront and IIS, with lines written from their documented fields.

#include "tests/trace/reading.hpp"

namespace larder::trace {
namespace {

const std::string kCloudFrontHeader =
    "#Version: 1.0\n#Fields: date time x-edge-location sc-bytes cs-method cs(Host) cs-uri-stem "
    "sc-status cs(User-Agent) cs-uri-query x-edge-result-type sc-content-len\n";

std::string cloudfront(Duration after, std::string_view path, int bytes, std::string_view result,
                       std::string_view length = "-") {
  return fmt::format("{}\tAMS1\t{}\tGET\td1.example\t{}\t200\tA%20(b;%20c)\t-\t{}\t{}\n",
                     format_time(kMorning + after, "%Y-%m-%d\t%H:%M:%S"), bytes, path, result,
                     length);
}

TEST(CloudFront, AnAbortedDownloadIsNoNewVersion) {
  const Read got =
      read(kCloudFrontHeader + cloudfront(0s, "/a", 90'700, "Miss", "90000") +
           cloudfront(1s, "/a", 16'000, "Error", "90000") + cloudfront(2s, "/b", 50'400, "Miss") +
           cloudfront(3s, "/b", 900, "Error") + cloudfront(4s, "/b", 50'900, "Hit", "49800") +
           cloudfront(5s, "/a", 90'700, "Miss", "90001"));
  EXPECT_EQ(got.shape(), "A:90000 A:90000 B:50400 B:50400 A:90001");
  EXPECT_EQ(got.left_out("cut short"), 1);
  EXPECT_EQ(got.tally.lines_left_out(), 1);
}

TEST(CloudFront, AbortedDownloadsShowInJsonAndCsvToo) {
  EXPECT_EQ(read(R"({"cs-uri-stem":"/a","sc-bytes":"9000","x-edge-result-type":"Hit"}
{"cs-uri-stem":"/a","sc-bytes":"700","x-edge-result-type":"Error"}
)")
                .shape(),
            "A:9000");
  const std::string csv =
      "uri,bytes,result_type,sc_content_len\n/a,9400,Hit,9000\n/a,7,Error,9000\n";
  EXPECT_EQ(read(csv).shape(), "A:9000 A:9000");
  EXPECT_EQ(read(csv, columns("size=bytes")).shape(), "A:9400");
}

TEST(CloudFront, LinesAreSortedWithinAndAcrossFiles) {
  const Read got =
      read_files({kCloudFrontHeader + cloudfront(1min, "/a", 2, "Hit", "2") +
                      cloudfront(4min, "/a", 4, "Hit", "4"),
                  kCloudFrontHeader + cloudfront(5min, "/a", 5, "Hit", "5") +
                      cloudfront(3min, "/a", 3, "Hit", "3") + cloudfront(0min, "/a", 1, "Hit", "1"),
                  kCloudFrontHeader});
  ASSERT_EQ(got.shape(), "A:1 A:2 A:3 A:4 A:5");
  EXPECT_EQ(got.requests[2].time, kMorning + 3min);
  EXPECT_TRUE(got.notes("Sorted"));
}

TEST(CloudFront, AFileTooLongToSortAtOnceIsStillRead) {
  constexpr int kLines = 270'000;
  std::string log = "#Fields: time x-edge-location cs-uri-stem sc-bytes\n";
  for (int i = kLines; i > 0; --i) log += std::to_string(1'710'410'400 + i) + "\tA\t/a\t1\n";
  const Read got = read(log);
  EXPECT_EQ(got.requests.size(), kLines) << got.error;
  EXPECT_TRUE(std::ranges::is_sorted(got.requests, {}, &Request::time));
  EXPECT_TRUE(got.notes("moved up"));
}

std::string iis_header(std::string_view last_fields) {
  return fmt::format(
      "#Software: Microsoft Internet Information Services 10.0\r\n#Version: 1.0\r\n"
      "#Date: 2024-03-14 10:00:00\r\n#Fields: date time s-ip cs-method cs-uri-stem cs-uri-query "
      "cs(User-Agent) sc-status {}\r\n",
      last_fields);
}

std::string iis(std::string_view path, std::string_view last_cells,
                std::string_view agent = "Mozilla/5.0+(Windows+NT+10.0;+Win64;+x64)+(a,+b)") {
  return fmt::format("2024-03-14 10:00:00 192.0.2.9 GET {} - {} 200 {}\r\n", path, agent,
                     last_cells);
}

TEST(Iis, NothingThatAClientSendsIsTakenForTheDelimiter) {
  for (const char* agent : {"A+(b;+c;+d)", "A,b", "A|b", "\"A", "\"A\"b", "\"A b\""}) {
    const Read got =
        read(iis_header("sc-bytes") + iis("/a", "100", agent) + iis("/b", "200", agent));
    EXPECT_EQ(got.shape(), "A:100 B:200") << agent;
    EXPECT_EQ(got.tally.lines_left_out(), 0) << agent;
  }
}

TEST(Iis, FieldsMayChangeWithinAFile) {
  const std::string start = iis_header("sc-bytes time-taken") + iis("/a", "100 7");
  EXPECT_EQ(read(start + iis_header("time-taken sc-bytes") + iis("/a", "7 100")).shape(),
            "A:100 A:100");
  expect_error(read(start + iis_header("time-taken") + iis("/a", "7")),
               "f1:9: no column is known to hold the size");
}

TEST(Iis, AbortedDownloadsAndACutLineAreLeftOut) {
  const Read got = read(iis_header("sc-win32-status sc-bytes") + iis("/a", "0 90000") +
                        iis("/a", "64 0") + iis("/a", "0 90020") + "2024-03-14 10:0");
  EXPECT_EQ(got.shape(), "A:90000 A:90000");
  EXPECT_EQ(got.left_out("cut short"), 1);
  EXPECT_EQ(got.left_out("#Fields"), 1);
}

TEST(Iis, TheDefaultFieldsHaveNoSize) {
  const Read got = read(iis_header("sc-substatus sc-win32-status time-taken") + iis("/a", "0 0 7"));
  EXPECT_EQ(got.shape(), "A:1");
  EXPECT_TRUE(got.notes("f1 has no sizes, so each object counts as one byte: log the field sc-"));
}

}  // namespace
}  // namespace larder::trace
