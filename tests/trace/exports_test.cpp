// Files as scripts, databases and spreadsheets export them.

#include "tests/support/process.hpp"
#include "tests/trace/reading.hpp"

namespace larder::trace {
namespace {

Read read_size_column(const std::vector<std::string>& sizes) {
  std::string text = "time,id,size\n";
  for (const std::string& size : sizes) text += "1,a,\"" + size + "\"\n";
  return read(text);
}

TEST(Sizes, MayHaveThousandsSeparators) {
  for (const char* separator : {",", ".", " ", "'", "_", "\u00a0", "\u202f", "\xa0", "\u2019"}) {
    const auto grouped = [&](const char* size) { return replaced(size, ',', separator); };
    EXPECT_EQ(read_size_column({grouped("1,000"), "950", grouped("12,345,678")}).shape(),
              "A:1000 A:950 A:12345678");
    EXPECT_EQ(read_size_column({grouped("1,000"), grouped("1,200")}).shape(), "A:1000 A:1200");
  }
  EXPECT_EQ(read_size_column({"1,200.00", "12,34,567"}).shape(), "A:1200 A:1234567");
  EXPECT_EQ(read_size_column({"1.200,00", "1,2E+03"}).shape(), "A:1200 A:1200");
  EXPECT_TRUE(read_size_column({"1.200"}).notes("thousands separator"));
}

TEST(Sizes, ThatMayBeFractionsAreNotTakenForThousands) {
  EXPECT_EQ(read_size_column({"512.000", "1200.000"}).shape(), "A:512 A:1200");
  EXPECT_EQ(read_size_column({"512,000", "1200,000"}).shape(), "A:512 A:1200");
  for (const auto& sizes : std::vector<std::vector<std::string>>{{"1.200", "0.512"},
                                                                 {"1,200", "1,5"},
                                                                 {"1.200", "234567"},
                                                                 {"512.000"},
                                                                 {"1,20,0"},
                                                                 {"1,200 300"}}) {
    expect_error(read_size_column(sizes), "f1:2: the size is not a plain number of bytes");
  }
  expect_error(read(R"({"id":1,"size":1.234})"), "the size is not a plain number of bytes");
}

TEST(Sizes, TheirCommasAreNotTakenForTheDelimiter) {
  for (const char* delimiter : {" ", "|", "\t", ";"}) {
    const std::string rows = replaced("1 7 1,200\n2 8 34,000\n", ' ', delimiter);
    EXPECT_EQ(read(rows).shape(), "A:1200 B:34000") << delimiter;
    EXPECT_EQ(read(replaced("time id size\n", ' ', delimiter) + rows).shape(), "A:1200 B:34000");
  }
  EXPECT_EQ(read("1,100,200\n2,100,200\n").shape(), "A:200 A:200");
  const Read total = read("time;id;size;status\n1.710.410.400;a;1.200;200\nTotal;;1.200;1.000\n");
  ASSERT_EQ(total.shape(), "A:1200");
  EXPECT_EQ(total.requests[0].time, kMorning);
}

TEST(Exports, TheHeaderSettlesTheDelimiter) {
  const std::string table = "time,url,agent,size\n1,/a,A(b;c),5\n2,/b,A(d;e),6\n";
  for (const char* delimiter : {",", " ", "|"}) {
    EXPECT_EQ(read(replaced(table, ',', delimiter)).shape(), "A:5 B:6") << delimiter;
  }
}

TEST(Exports, MayHaveARowOfUnitsIfSizesAreInBytes) {
  EXPECT_EQ(read("time,url,size\ns,,[bytes]\n1,/a,5\n").shape(), "A:5");
  EXPECT_EQ(read("time,url,size\n,,-\n1,/a,5\n").shape(), "A:5");
  expect_error(read("time,url,size\ns,,KB\n1,/a,5\n"), "f1:2: ");
}

const std::string kTwoRecords = "{\"url\":\"/a\",\"size\":5}\n{\"url\":\"/b\",\"size\":6}\n";

TEST(Sizes, ThatAreMissingFromJsonAreNamedAsTheCause) {
  for (const char* field : {R"(,"size":null)", R"(,"size":NaN)", R"(,"size":"n/a")", ""}) {
    const Read got = read(kTwoRecords + R"({"url":"/c")" + field + "}\n");
    EXPECT_EQ(got.shape(), "A:5 B:6");
    EXPECT_EQ(got.left_out("the size is missing"), 1) << field;
  }
  EXPECT_EQ(read(R"({"url":"/\"NaN","size":5,"wait":NaN,"rate":-Infinity})").shape(), "A:5");
}

TEST(Sizes, ThatAreMissingShowInTheResultsThemselves) {
  using Words = std::vector<std::string>;
  for (Words words : {Words{"sim", "-", "--policy", "lru"}, Words{"trace", "stats", "-"}}) {
    const std::string with_null = kTwoRecords + R"({"url":"/c","size":null})";
    const std::string no_column = "time\turl\n1\t/a\n";
    const auto out = [&](const std::string& input) { return test::run_larder(words, input).out; };
    EXPECT_TRUE(contains(out(with_null), "Warning: the figures leave out 1 line"));
    EXPECT_TRUE(contains(out(no_column), "Warning: objects without a size count as one byte"));
    EXPECT_FALSE(contains(out(kTwoRecords), "Warning"));
    words.insert(words.end(), {"--format", "json"});
    EXPECT_TRUE(contains(replaced(out(with_null), ' ', ""), R"(:true,"unreadable_lines":1)"));
    EXPECT_TRUE(contains(replaced(out(no_column), ' ', ""), R"("has_sizes":false)"));
  }
}

TEST(JsonDocuments, AreReadInAnyLayout) {
  const std::string a = R"({"url":"/a]},\"{\\","size":5,"tags":[{"x":[]}]})";
  const std::string b = "{\n  \"url\": \"/b\",\n  \"size\": 6\n}";
  for (const char* layout :
       {"[{0},{1},{0}]", " [ {0} ,\n{1}\n, {0},\n]\n", "[{0}]\n[]\n[{1},{0}]\n"}) {
    EXPECT_EQ(read(fmt::format(fmt::runtime(layout), a, b)).shape(), "A:5 B:6 A:5") << layout;
  }
  EXPECT_EQ(read(b + "\n" + a + "\n" + b).shape(), "A:6 B:5 A:6");
  expect_error(read("[]"), "f1 holds no request");
  expect_error(read(R"({"rows":[)" + a + "]}"), "jq .FIELD");
  expect_error(read("{\"rows\":[\n" + a + ",\n" + a + "]}"), "jq .FIELD");
}

TEST(JsonDocuments, MayBeFarLongerThanAnyBuffer) {
  std::string text = "[";
  for (int i = 1; i <= 60'000; ++i) text += fmt::format(R"({{"url":"/\"{0}","size":{0}}},)", i);
  text.back() = ']';
  const Read got = read(text);
  ASSERT_EQ(got.requests.size(), 60'000) << got.error;
  for (std::size_t i = 0; i < got.requests.size(); ++i) ASSERT_EQ(got.requests[i].size, i + 1);
}

TEST(JsonDocuments, ABadRecordCostsNoOther) {
  const std::string good = R"({"url":"/a","size":5},)";
  const Read got = read("[" + good + good + "null," + good + R"({"url":")" +
                        std::string(300'000, 'x') + "\"}," + good + "]");
  EXPECT_EQ(got.shape(), "A:5 A:5 A:5 A:5");
  EXPECT_TRUE(got.notes("f1:record:3"));
  EXPECT_EQ(got.tally.lines_left_out(), 2);
}

TEST(ShortFiles, AreSortedRatherThanRefused) {
  const auto at = [](const char* clock, const char* result) {
    return logged("GET /a HTTP/1.1", result, fmt::format("14/Mar/2024:{} +0000", clock));
  };
  EXPECT_EQ(read_files({at("10:01:00", "200 2"), at("10:05:00", "200 3") + at("10:00:00", "200 1")})
                .shape(),
            "A:1 A:2 A:3");
  EXPECT_EQ(read("1710410900 7 3\n1710410400 7 2\n1710410400 7 1\n").shape(), "A:1 A:2 A:3");
  const Read joined = read("1710490000 7 3\n1710490001 7 4\n1710410400 7 1\n1710410401 7 2\n");
  EXPECT_EQ(joined.shape(), "A:1 A:2 A:3 A:4");
  EXPECT_TRUE(joined.notes("Sorted"));

  std::string long_file = "time id size\n";
  for (int i = 9000; i > 0; --i) long_file += std::to_string(1'710'410'400 + i) + " 7 1\n";
  expect_error(read(long_file), "f1:3: the newest request comes first");
}

}  // namespace
}  // namespace larder::trace
