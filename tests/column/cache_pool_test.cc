#include "server/column/cache_pool.h"

#include <gtest/gtest.h>

#include <array>
#include <thread>
#include <vector>

namespace farpoint::test {
namespace {

class CachePoolTest : public testing::Test {
 protected:
  Cached<int> Add(int value, size_t bytes) {
    return pool_.Keep(Counted(std::make_shared<int>(value), pool_.Reserve(bytes)));
  }

  size_t capacity_ = 100;
  CachePool pool_{[this] { return capacity_; }};
};

TEST_F(CachePoolTest, TheOldestValuesMakeRoom) {
  const std::array values{Add(0, 40), Add(1, 40), Add(2, 40)};
  EXPECT_EQ(values[0].Get(), nullptr);
  EXPECT_EQ(*values[1].Get(), 1);
  capacity_ = 50;
  EXPECT_TRUE(pool_.Shrink());
  EXPECT_EQ(values[1].Get(), nullptr);
  EXPECT_EQ(*values[2].Get(), 2);
  EXPECT_EQ(pool_.bytes(), 40);
}

TEST_F(CachePoolTest, AValueCountsForAsLongAsItIsUsed) {
  std::shared_ptr<int> used = Add(7, 80).Get();
  EXPECT_FALSE(pool_.TryReserve(30));
  EXPECT_EQ(pool_.bytes(), 80);
  used = nullptr;
  EXPECT_TRUE(pool_.TryReserve(30));
}

TEST_F(CachePoolTest, WhatCanNeverFitEvictsNothing) {
  const Cached<int> kept = Add(7, 10);
  EXPECT_FALSE(pool_.TryReserve(101));
  EXPECT_NE(kept.Get(), nullptr);
}

TEST_F(CachePoolTest, ThreadsEvictOneAnothersValues) {
  std::vector<std::jthread> threads(4);
  for (std::jthread& thread : threads) {
    thread = std::jthread([this] {
      for (int round = 0; round < 2000; ++round) {
        const Cached<int> cached = Add(round, 60);
        const std::shared_ptr<int> value = cached.Get();
        EXPECT_TRUE(value == nullptr || *value == round);
      }
    });
  }
  threads.clear();
  EXPECT_EQ(pool_.bytes(), 0);
}

}  // namespace
}  // namespace farpoint::test
