#pragma once

#include <gtest/gtest.h>

#include "base/error.hpp"
#include "lab/trace/files.hpp"
#include "lab/trace/output.hpp"
#include "lab/trace/text.hpp"
#include "tests/support/temp_dir.hpp"

// What the tests of the readers share.
namespace larder::trace {

using namespace std::chrono_literals;

// 2024-03-14 10:00:00 UTC.
inline constexpr Time kMorning(1'710'410'400s);

struct Read {
  std::vector<Request> requests;
  Tally tally;
  std::string error;

  // "A:100 B:200 A:100": a letter for each object as it appears, and the size.
  std::string shape() const {
    std::map<std::uint64_t, char> letters;
    std::string text;
    for (const Request& request : requests) {
      const char letter = letters.try_emplace(request.id, 'A' + letters.size()).first->second;
      text += fmt::format("{}{}:{}", text.empty() ? "" : " ", letter, request.size);
    }
    return text + error;
  }

  std::uint64_t size_changes() const {
    std::map<std::uint64_t, std::uint64_t> sizes;
    std::uint64_t changes = 0;
    for (const Request& request : requests) {
      const std::uint64_t before = std::exchange(sizes[request.id], request.size);
      if (before != 0 && before != request.size) ++changes;
    }
    return changes;
  }

  bool notes(std::string_view part) const {
    return std::ranges::any_of(tally.notes(),
                               [&](const std::string& note) { return contains(note, part); });
  }

  std::uint64_t left_out(std::string_view part_of_reason) const {
    for (const auto& [reason, count] : tally.left_out) {
      if (contains(reason, part_of_reason)) return count.lines;
    }
    return 0;
  }
};

// The files are named f1, f2 and so on.
inline Read read_files(const std::vector<std::string>& contents, const ReadOptions& options = {}) {
  const test::TempDir dir;
  std::vector<std::string> paths;
  paths.reserve(contents.size());
  for (const auto& bytes : contents) {
    paths.push_back(dir.write(fmt::format("f{}", paths.size() + 1), bytes));
  }
  Read read;
  try {
    read.tally = for_each_request(*open_files(paths, options), [&](const Request& request) {
      read.requests.push_back(request);
    });
  } catch (const UserError& error) {
    read.error = error.what();
  }
  return read;
}

inline Read read(const std::string& bytes, const ReadOptions& options = {}) {
  return read_files({bytes}, options);
}

inline ReadOptions columns(std::string_view text) {
  return {.columns = parse_columns(text)};
}

inline std::string replaced(std::string_view text, char from, std::string_view to) {
  std::string result;
  for (const char c : text) result += c == from ? to : std::string_view(&c, 1);
  return result;
}

inline std::string compressed(std::string_view bytes, const char* name) {
  const test::TempDir dir;
  Output output(dir.path() / name);
  output.write(bytes);
  output.commit();
  return test::read_file(dir.path() / name);
}

inline std::string logged(std::string_view request, std::string_view result = "200 100",
                          std::string_view time = "14/Mar/2024:10:00:00 +0000") {
  return fmt::format("192.0.2.1 - - [{}] \"{}\" {} \"-\" \"curl\"\n", time, request, result);
}

inline void expect_the_three_requests(const std::string& bytes, const ReadOptions& options = {}) {
  const Read got = read(bytes, options);
  ASSERT_EQ(got.shape(), "A:100 B:200 A:100") << bytes;
  EXPECT_EQ(got.requests[0].time, kMorning) << bytes;
  EXPECT_EQ(got.requests[2].time, kMorning + 10s) << bytes;
}

inline void expect_error(const Read& got, std::string_view part) {
  EXPECT_TRUE(contains(got.error, part)) << "wanted '" << part << "', got " << got.shape();
}

}  // namespace larder::trace
