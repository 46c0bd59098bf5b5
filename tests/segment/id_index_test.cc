#include "server/segment/id_index.h"

#include <map>
#include <string>

#include "tests/support/expect.h"
#include "tests/support/shapes.h"

namespace farpoint::test {
namespace {

TEST(IdTest, IdsCompareAsStringsDo) {
  std::vector<std::string> ids;
  for (const size_t size : {7, 8, 9}) {
    for (size_t at = 0; at < size; ++at) {
      for (const char byte : {'\0', 'a', '\xFF'}) ids.emplace_back(size, 'a')[at] = byte;
    }
  }
  for (const std::string& a : ids) {
    for (const std::string& b : ids) {
      EXPECT_EQ(IsBefore(a, b), a < b);
      EXPECT_EQ(IsSame(a, b), a == b);
    }
  }
}

TEST(IdIndexTest, FindAllAgreesWithAMap) {
  Random random(1);
  for (const size_t size : {1, 31, 32, 33, 40'000}) {
    const auto any_id = [&] { return std::to_string(9'999'990 + Below(random, 2 * size)); };
    std::map<std::string, Row> rows;
    Column ids;
    while (ids.size() < size) {
      if (const std::string id = any_id(); rows.emplace(id, ids.size()).second) ids.Append(id);
    }
    std::vector<std::string> wanted(3 * size);
    std::vector<IdIndex::Key> keys;
    std::vector<Row> expected;
    for (std::string& id : wanted) {
      keys.emplace_back(id = any_id());
      if (rows.contains(id)) expected.push_back(rows[id]);
    }
    std::vector<Row> found;
    IdIndex(ids).FindAll(ids, keys, found);
    EXPECT_EQ(found, expected) << size;
  }
}

}  // namespace
}  // namespace farpoint::test
