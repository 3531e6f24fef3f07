// The measurements of bench.py. Each runs in a process of its own, and prints one JSON object.

#include <fmt/core.h>
#include <unistd.h>

#include <cstring>
#include <ctime>
#include <fstream>
#include <future>

#include "base/error.hpp"
#include "lab/trace/files.hpp"
#include "server/store/store.hpp"

namespace larder::store {
namespace {

// Writers are held back this often, as clients' connections would hold them back.
constexpr std::uint64_t kFlushBytes = 4 * kMiB;

Options options_for(const std::string& path, std::uint64_t size) {
  return {.path = path, .size = size, .ram = 32 * kMiB, .policy = "scip"};
}

// The smallest store that holds `objects` objects of one block.
std::uint64_t size_for(std::uint64_t objects) {
  std::uint64_t size = kMinStoreSize;
  while (usable_capacity(size) < objects * kBlockSize) size += kMiB;
  return size;
}

std::string key_of(std::uint64_t id) {
  return fmt::format("http://www.example.test/assets/{}", id);
}

// What the process holds of its own: not its code, nor the libraries'.
std::uint64_t resident_bytes() {
  std::ifstream status("/proc/self/status");
  std::string word;
  while (status >> word && word != "RssAnon:") continue;
  std::uint64_t kibibytes = 0;
  status >> kibibytes;
  return kibibytes * kKiB;
}

class Client {
 public:
  explicit Client(Store& store) : store_(store) {}

  std::uint64_t body_bytes() const { return body_bytes_; }

  bool hit(std::uint64_t id) {
    const auto loaded = std::make_shared<std::promise<ObjectPtr>>();
    store_.load(key_of(id), {}, [loaded](const ObjectPtr& object) { loaded->set_value(object); });
    const ObjectPtr object = loaded->get_future().get();
    if (object) store_.record_hit(*object, {});
    return object != nullptr;
  }

  // Every object has an expiry, which is the dearer case for memory.
  void fill(std::uint64_t id, std::uint64_t size) {
    const Head head{.key = key_of(id),
                    .headers = std::string(300, 'h'),
                    .useless_after = system_clock().now() + std::chrono::hours(1 + id % 1000)};
    const Created created = store_.create(store_.fence(head.key), head, {.size = size});
    if (!created.writer) return;
    for (std::uint64_t at = 0; at < size; at += kChunkSize) {
      const std::uint64_t piece = std::min(kChunkSize, size - at);
      MutableChunkPtr chunk = store_.allocate_chunk(piece);
      std::memset(chunk->data(), static_cast<int>(id), piece);
      created.writer->append(std::move(chunk), piece, {});
    }
    if (created.writer->commit()) body_bytes_ += size;
    unflushed_ += object_cost(head, size);
    if (unflushed_ < kFlushBytes) return;
    store_.flush();
    unflushed_ = 0;
  }

 private:
  Store& store_;
  std::uint64_t body_bytes_ = 0;
  std::uint64_t unflushed_ = 0;
};

// Turns the store over once after it is full, so that the policy's history fills too. Then it
// exits without closing the store, as in a crash.
[[noreturn]] void fill(const std::string& path, std::uint64_t objects) {
  const std::uint64_t before = resident_bytes();
  const auto store = Store::open(options_for(path, size_for(objects)));
  Client client(*store);
  for (std::uint64_t id = 0; id < 2 * objects; ++id) {
    client.fill(id, 1000);
    if (id % 3 == 0) client.hit(id);
  }
  store->flush();
  const Stats stats = store->stats();
  fmt::print(R"({{"objects": {}, "memory": {}, "ram_size": {}, "policy_memory": {}}})",
             stats.objects, resident_bytes() - before, stats.ram_size, stats.policy_memory);
  std::fflush(stdout);
  ::_exit(0);
}

// From the start until an object is served. Ends with a clean close that saves a checkpoint.
void restart(const std::string& path, std::uint64_t objects) {
  const Options options = options_for(path, size_for(objects));
  const Duration start = system_clock().monotonic();
  const std::clock_t cpu_start = std::clock();
  const auto store = Store::open(options);
  if (!Client(*store).hit(2 * objects - 1)) throw UserError("the newest object was lost");
  fmt::print(R"({{"objects": {}, "seconds": {}, "cpu_seconds": {}}})", store->stats().objects,
             to_seconds(system_clock().monotonic() - start),
             static_cast<double>(std::clock() - cpu_start) / CLOCKS_PER_SEC);
}

void replay(const std::string& path, std::uint64_t size, const std::string& file,
            std::uint64_t requests) {
  const auto store = Store::open(options_for(path, size));
  Client client(*store);
  trace::for_each_request(*trace::limited(trace::open_files({file}), requests),
                          [&](const trace::Request& request) {
                            if (!client.hit(request.id)) client.fill(request.id, request.size);
                          });
  store->close();
  const Stats stats = store->stats();
  fmt::print(R"({{"written": {}, "admitted": {}, "bodies": {}}})", stats.bytes_written,
             stats.bytes_admitted, client.body_bytes());
}

void run(const std::vector<std::string>& words) {
  if (words.size() == 3 && words[0] == "fill") fill(words[1], parse_size(words[2]));
  if (words.size() == 3 && words[0] == "restart") return restart(words[1], parse_size(words[2]));
  if (words.size() == 5 && words[0] == "replay") {
    return replay(words[1], parse_size(words[2]), words[3], parse_size(words[4]));
  }
  throw UserError(
      "usage: store_bench fill|restart STORE OBJECTS, or replay STORE SIZE TRACE REQUESTS");
}

}  // namespace
}  // namespace larder::store

int main(int count, char** words) {
  try {
    larder::store::run({words + 1, words + count});
  } catch (const std::exception& error) {
    std::fprintf(stderr, "%s\n", error.what());
    return 1;
  }
}
