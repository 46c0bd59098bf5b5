#include "server/segment/lowest_ids.h"

#include <algorithm>
#include <numeric>
#include <thread>

#include "tests/support/expect.h"
#include "tests/support/shapes.h"

namespace farpoint::test {
namespace {

Column ShuffledIds(IdType type, Row count, Random& random) {
  std::vector<uint64_t> numbers(count);
  std::iota(numbers.begin(), numbers.end(), 0);
  std::ranges::shuffle(numbers, random);
  Column ids = NewIdColumn(type);
  for (const uint64_t number : numbers)
    type == IdType::kUint ? AppendUintId(number, ids) : ids.Append(std::to_string(number));
  return ids;
}

// Takes out rows, mostly the smallest ids, and now and then goes back to an earlier set.
void WalkHistories(const Column& ids, LowestIds& lowest,
                   const std::shared_ptr<const VersionedRowSet>& first, Random random) {
  std::vector<Row> by_id(ids.size());
  std::iota(by_id.begin(), by_id.end(), 0);
  std::ranges::sort(by_id, {}, [&](Row row) { return ids[row]; });
  for (std::vector sets{first}; sets.size() < 300;) {
    const auto excluded = Below(random, 16) == 0 ? sets[Below(random, sets.size())] : sets.back();
    std::vector<Row> left = by_id;
    std::erase_if(left, [&](Row row) { return excluded->Contains(row); });
    ASSERT_EQ(lowest.Find(ids, excluded), left.front());
    if (Below(random, 4) == 0) std::ranges::shuffle(left, random);
    left.resize(Below(random, std::min<size_t>(left.size(), 6)));
    sets.push_back(std::make_shared<VersionedRowSet>(excluded->With(left)));
  }
}

TEST(LowestIdsTest, EachSetGetsItsOwnSmallestIdOnAnyThread) {
  Random random(1);
  for (const IdType type : {IdType::kUint, IdType::kString}) {
    for (const Row count : {1, 9, 16, 17, 500}) {
      SCOPED_TRACE(count);
      const Column ids = ShuffledIds(type, count, random);
      const auto none = std::make_shared<const VersionedRowSet>(RowSet(count));
      LowestIds lowest;
      WalkHistories(ids, lowest, none, Random(random()));
      const std::jthread other(WalkHistories, std::cref(ids), std::ref(lowest), none,
                               Random(random()));
      WalkHistories(ids, lowest, none, Random(random()));
    }
  }
}

}  // namespace
}  // namespace farpoint::test
