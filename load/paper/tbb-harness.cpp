// The harness for TBB's concurrent_hash_map, as harness.ts describes it.

#include <tbb/concurrent_hash_map.h>
#include <tbb/version.h>

#include <atomic>
#include <chrono>
#include <cstdint>
#include <future>
#include <iostream>
#include <numeric>
#include <string>
#include <thread>
#include <vector>

namespace {

using Map = tbb::concurrent_hash_map<uint32_t, uint32_t>;

// Operations between two looks at the stop flag.
constexpr int kBatch = 256;

struct Workload {
  uint32_t keys, prefill, insert_percent, remove_percent;
};

struct Tally {
  uint64_t operations = 0, probes = 0, hits = 0, wrong = 0;
};

class Xorshift32 {
 public:
  explicit Xorshift32(uint32_t seed) : state_(seed * 0x9e3779b9u) {}

  uint32_t Below(uint32_t end) {
    state_ ^= state_ << 13;
    state_ ^= state_ >> 17;
    state_ ^= state_ << 5;
    return (state_ >> 1) % end;
  }

 private:
  uint32_t state_;
};

void Fill(Map& map, const Workload& load) {
  Xorshift32 random(1);
  std::vector<uint32_t> unused(load.keys);
  std::iota(unused.begin(), unused.end(), 1);
  for (uint32_t left = load.keys; left > load.keys - load.prefill; left--) {
    uint32_t& key = unused[random.Below(left)];
    map.insert({key, key});
    key = unused[left - 1];
  }
}

// An insert leaves an existing entry alone, and a removal reads no value: both spare TBB a lock.
Tally Work(Map& map, const Workload load, uint32_t seed, const std::atomic<bool>& stop) {
  Xorshift32 random(seed);
  Tally tally;
  do {
    for (int i = 0; i < kBatch; i++) {
      const uint32_t key = random.Below(load.keys) + 1;
      const uint32_t percent = random.Below(100);
      if (percent < load.insert_percent) {
        map.insert({key, key});
        continue;
      }
      tally.probes++;
      if (percent < load.insert_percent + load.remove_percent) {
        tally.hits += map.erase(key);
      } else if (Map::const_accessor found; map.find(found, key)) {
        (found->second == key ? tally.hits : tally.wrong)++;
      }
    }
    tally.operations += kBatch;
  } while (!stop.load(std::memory_order_relaxed));
  return tally;
}

void Trial(Map& map, const Workload& load, int threads, int milliseconds, uint32_t& last_seed) {
  alignas(64) std::atomic<bool> stop{false};
  const auto start = std::chrono::steady_clock::now();
  std::vector<std::future<Tally>> running;
  for (int i = 0; i < threads; i++) {
    running.push_back(std::async(std::launch::async, Work, std::ref(map), load, ++last_seed, std::cref(stop)));
  }
  std::this_thread::sleep_for(std::chrono::milliseconds(milliseconds));
  stop = true;
  Tally total;
  for (auto& thread : running) {
    const Tally tally = thread.get();
    total.operations += tally.operations;
    total.probes += tally.probes;
    total.hits += tally.hits;
    total.wrong += tally.wrong;
  }
  const std::chrono::duration<double> seconds = std::chrono::steady_clock::now() - start;
  std::cout << total.operations << ' ' << seconds.count() << ' ' << total.probes << ' ' << total.hits << ' '
            << total.wrong << " 0 0" << std::endl;
}

}  // namespace

int main(int argc, char** argv) {
  if (argc == 2 && std::string(argv[1]) == "--version") {
    std::cout << TBB_VERSION_MAJOR << '.' << TBB_VERSION_MINOR << std::endl;
    return 0;
  }
  if (argc != 5) {
    std::cerr << "arguments: keys prefill insertPercent removePercent" << std::endl;
    return 2;
  }
  const auto number = [&](int i) { return static_cast<uint32_t>(std::stoul(argv[i])); };
  const Workload load{number(1), number(2), number(3), number(4)};
  Map map;
  Fill(map, load);
  std::cout << "ready" << std::endl;
  uint32_t last_seed = 1;
  for (int threads, milliseconds; std::cin >> threads >> milliseconds;) {
    Trial(map, load, threads, milliseconds, last_seed);
  }
}
