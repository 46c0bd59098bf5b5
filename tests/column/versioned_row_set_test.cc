#include "server/column/versioned_row_set.h"

#include <numeric>
#include <set>
#include <thread>

#include "tests/support/expect.h"
#include "tests/support/shapes.h"

namespace farpoint::test {
namespace {

using testing::UnorderedElementsAreArray;

constexpr Row kLimit = 300;

TEST(VersionedRowSetTest, EverySetKeepsItsRowsWhateverGrowsFromIt) {
  Random random(1);
  std::vector<std::pair<VersionedRowSet, std::set<Row>>> sets{
      {VersionedRowSet(RowSet(kLimit)), {}}};
  while (sets.size() < 200) {
    // Mostly the newest grows, as a tree's does. Any other must part from its history.
    auto [set, expected] =
        sets[Below(random, 8) == 0 ? Below(random, sets.size()) : sets.size() - 1];
    std::vector<Row> rows;
    for (size_t tries = Below(random, 6); tries > 0; --tries) {
      if (const Row row = Below(random, kLimit); expected.insert(row).second) rows.push_back(row);
    }
    const VersionedRowSet grown = set.With(rows);
    EXPECT_THAT(grown.RowsSince(&set), UnorderedElementsAreArray(rows));
    sets.emplace_back(grown, expected);
  }
  for (const auto& [set, expected] : sets) {
    EXPECT_EQ(set.size(), expected.size());
    EXPECT_EQ(set.RowsSince(nullptr), std::vector(expected.begin(), expected.end()));
  }
}

TEST(VersionedRowSetTest, OnlyASecondHistoryCopies) {
  const VersionedRowSet first{RowSet(kLimit)};
  const VersionedRowSet second = first.With(std::array<Row, 1>{1});
  EXPECT_TRUE(second.With(std::array<Row, 1>{2}).Extends(first));
  EXPECT_FALSE(first.Extends(second));
  EXPECT_FALSE(first.With(std::array<Row, 1>{3}).Extends(first));
}

TEST(VersionedRowSetTest, AReaderSeesNothingOfAWriter) {
  constexpr Row kRows = 20'000;
  const VersionedRowSet old = VersionedRowSet(RowSet(kRows)).With(std::array<Row, 1>{0});
  std::atomic<bool> done = false;
  const std::jthread writer([&, set = old]() mutable {
    for (Row row = 1; row < kRows; ++row) set = set.With({&row, 1});
    done = true;
  });
  do {
    ASSERT_EQ(old.RowsSince(nullptr), std::vector<Row>{0});
  } while (!done);
}

}  // namespace
}  // namespace farpoint::test
