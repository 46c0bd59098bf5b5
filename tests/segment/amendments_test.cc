#include "server/segment/amendments.h"

#include <map>
#include <thread>

#include "tests/support/expect.h"
#include "tests/support/shapes.h"

namespace farpoint::test {
namespace {

// The tests tell amendments apart by their rows in this table.
std::shared_ptr<const PointTable> SomeLabels() {
  return std::make_shared<PointTable>(Column(), FreshIds(0, 1000));
}

TEST(AmendmentsTest, EachKeepsItsLabelsWhateverGrowsFromIt) {
  constexpr Row kRows = 40;
  const auto labels = SomeLabels();
  Random random(1);
  std::vector<std::pair<Amendments, std::map<Row, Row>>> all{{Amendments(kRows), {}}};
  while (all.size() < 200) {
    auto [before, expected] =
        all[Below(random, 8) == 0 ? Below(random, all.size()) : all.size() - 1];
    std::vector<Amendments::Amendment> more(Below(random, 6));
    for (Amendments::Amendment& each : more) {
      each = {static_cast<Row>(Below(random, kRows)), static_cast<Row>(Below(random, 1000)),
              labels};
      expected[each.row] = each.label_row;
    }
    const Amendments grown = before.With(more);
    for (const Amendments::Amendment& each : more)
      EXPECT_THAT(grown.RowsSince(&before), testing::Contains(each.row));
    EXPECT_TRUE(!grown.Extends(before) || grown.RowsSince(&before).size() <= more.size());
    all.emplace_back(grown, expected);
  }
  for (const auto& [amendments, expected] : all) {
    std::map<Row, Row> found;
    for (Row row = 0; row < kRows; ++row) {
      if (const auto* amendment = amendments.Find(row)) found[row] = amendment->label_row;
    }
    EXPECT_EQ(found, expected);
    EXPECT_EQ(amendments.RowsSince(nullptr).size(), expected.size());
  }
}

TEST(AmendmentsTest, AReaderSeesNothingOfAWriter) {
  const Amendments::Amendment first{0, 0, SomeLabels()};
  const Amendments old = Amendments(2).With({&first, 1});
  std::atomic<bool> done = false;
  const std::jthread writer([&, grown = old]() mutable {
    for (Row step = 0; step < 20'000; ++step) {
      const Amendments::Amendment next{step % 2, 1, first.labels};
      grown = grown.With({&next, 1});
    }
    done = true;
  });
  do {
    ASSERT_EQ(old.Find(0)->label_row, 0);
    ASSERT_EQ(old.Find(1), nullptr);
  } while (!done);
}

}  // namespace
}  // namespace farpoint::test
