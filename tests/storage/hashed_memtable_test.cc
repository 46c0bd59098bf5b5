#include "storage/hashed_memtable.h"

#include <rocksdb/db.h>

#include <atomic>
#include <map>
#include <thread>

#include "tests/support/backend.h"
#include "tests/support/expect.h"
#include "tests/support/shapes.h"

namespace farpoint::test {
namespace {

class HashedMemtableTest : public testing::Test {
 protected:
  using Entries = std::map<std::string, std::string>;

  HashedMemtableTest() { Reopen(); }

  // Leaves the memtable unflushed, so the log is replayed.
  void Reopen() {
    rocksdb::Options options;
    options.create_if_missing = true;
    options.write_buffer_size = 256 << 10;
    storage::UseHashedMemtables(options);
    db_.reset();
    rocksdb::DB* db = nullptr;
    ASSERT_TRUE(rocksdb::DB::Open(options, folder_.path(), &db).ok());
    db_.reset(db);
  }

  // Empty if the key is absent.
  std::string Get(const std::string& key) {
    std::string value;
    const rocksdb::Status status = db_->Get({}, key, &value);
    EXPECT_TRUE(status.ok() || status.IsNotFound());
    return value;
  }

  void ExpectFrom(const std::string& first, const Entries& expected) {
    const std::unique_ptr<rocksdb::Iterator> entry(db_->NewIterator({}));
    entry->Seek(first);
    for (auto next = expected.lower_bound(first); next != expected.end(); ++next, entry->Next()) {
      ASSERT_TRUE(entry->Valid());
      ASSERT_EQ(entry->key().ToString(), next->first);
      ASSERT_EQ(entry->value().ToString(), next->second);
    }
    EXPECT_FALSE(entry->Valid());
  }

  TempFolder folder_;
  std::unique_ptr<rocksdb::DB> db_;
};

// One key is written so often that its bucket turns into a skip list, as a replica's position is.
TEST_F(HashedMemtableTest, ReadsAgreeWithAMapAcrossFlushesAndRestarts) {
  Random random(1);
  const auto any_key = [&] {
    return Below(random, 4) == 0 ? "hot" : std::to_string(Below(random, 5000));
  };
  Entries expected;
  for (int step = 1; step <= 30'000; ++step) {
    const std::string key = any_key();
    expected[key] = Below(random, 5) == 0 ? "" : std::to_string(step);
    ASSERT_TRUE(
        (expected[key].empty() ? db_->Delete({}, key) : db_->Put({}, key, expected[key])).ok());
    if (expected[key].empty()) expected.erase(key);
    const std::string asked = any_key();
    ASSERT_EQ(Get(asked), expected.contains(asked) ? expected[asked] : "") << "step " << step;
    if (step % 1000 == 0) ExpectFrom(asked, expected);
    if (step % 14'000 == 0) Reopen();
  }
}

TEST_F(HashedMemtableTest, NoReaderMissesAKeyWhileOthersAreWritten) {
  constexpr size_t kKeys = 30'000;
  std::atomic<size_t> written = 0;
  const std::jthread writer([&] {
    for (; written < kKeys; ++written) EXPECT_TRUE(db_->Put({}, std::to_string(written), "v").ok());
  });
  Random random(1);
  for (size_t count = 0; count < kKeys; count = written) {
    if (count == 0) continue;
    const size_t key = count - 1 - Below(random, std::min<size_t>(count, 2000));
    ASSERT_EQ(Get(std::to_string(key)), "v") << key;
  }
}

}  // namespace
}  // namespace farpoint::test
