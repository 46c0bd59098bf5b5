#include "server/segment/decimal.h"

#include <gtest/gtest.h>

#include <vector>

namespace farpoint::test {
namespace {

using Ladder = std::vector<std::vector<std::string_view>>;

// Each step of the ladder has spellings of one value, above those of the step before.
void ExpectAscending(const Ladder& ladder, auto parse) {
  std::vector<std::pair<size_t, std::string_view>> all;
  for (size_t step = 0; step < ladder.size(); ++step) {
    for (const std::string_view text : ladder[step]) all.emplace_back(step, text);
  }
  for (const auto& [step, text] : all) {
    ASSERT_TRUE(parse(text)) << text;
    for (const auto& [other_step, other] : all) {
      const auto key_of = [&](std::string_view each) {
        return parse(each) ? parse(each)->OrderKey() : 0;
      };
      EXPECT_TRUE(step > other_step || key_of(text) <= key_of(other)) << text << " and " << other;
      EXPECT_EQ(parse(text) <=> parse(other), step <=> other_step) << text << " and " << other;
    }
  }
}

TEST(DecimalTest, NumbersCompareExactly) {
  ExpectAscending({{"-1e5000"},
                   {"-9e4000"},
                   {"-1e400"},
                   {"-18446744073709551617"},
                   {"-18446744073709551616"},
                   {"-10"},
                   {"-9.5"},
                   {"0", "-0", "+0.00", "0e5"},
                   {"9e-5000"},
                   {"1e-4000"},
                   {"1e-400"},
                   {"0.1", ".1", "1E-1"},
                   {"0.10000000000000000001"},
                   {"2", "02", "2.", " 2.0 ", "+2", "0.02e+2"},
                   {"10", "1e1"},
                   {"9007199254740992"},
                   {"9007199254740993"},
                   {"1e400"},
                   {"9e4000"},
                   {"1e5000"}},
                  Decimal::FromNumber);
}

TEST(DecimalTest, TimesCompareAsInstants) {
  ExpectAscending({{"0000-01-01T00:00+14:00"},
                   {"1969-12-31T23:59:59.5Z"},
                   {"1970-01-01", "19700101T000000Z", "1969-12-31T24:00", "1969-12-31T19-05"},
                   {"2024-02-29T10:00:00Z", "2024-02-29 10:00:00", "2024-02-29t15:30+0530",
                    "2024-02-29 12:00:00.000 +02:00", "2024-02-28T23:00:00-11:00"},
                   {"2024-02-29T10:00:00.000000000001Z"},
                   {"2024-02-29T10:00:00.25Z", "2024-02-29T10:00:00,250Z"},
                   {"9999-12-31T23:59:59Z"}},
                  Decimal::FromTime);
}

TEST(DecimalTest, OtherTextsAreNeither) {
  for (const char* text : {"",
                           " ",
                           "-",
                           ".",
                           "e5",
                           "1e",
                           "1,5",
                           "1 2",
                           "0x10",
                           "inf",
                           "nan",
                           "--1",
                           "2kg",
                           "2026-05",
                           "2026-5-4",
                           "2026-02-30",
                           "2026-05-04T",
                           "2026-05-04T25:00",
                           "2026-05-04T10:60",
                           "2026-05-04T10:0",
                           "2026-05-04T10.5",
                           "2026-05-04T10:30.5",
                           "2026-05-04T10:00:00.",
                           "2026-05-04T10:00+",
                           "2026-05-04T10:00 CET",
                           "04/05/2026",
                           "12:00"}) {
    EXPECT_FALSE(Decimal::FromNumber(text)) << text;
    EXPECT_FALSE(Decimal::FromTime(text)) << text;
  }
}

}  // namespace
}  // namespace farpoint::test
