#include "server/grpc/quick_calls.h"

#include <gmock/gmock.h>

#include <array>
#include <deque>
#include <latch>
#include <random>

#include "server/grpc/pace.h"

namespace farpoint::test {
namespace {

using std::chrono::microseconds;

// Its counts are not atomic, so ThreadSanitizer sees a step that does not follow the one before.
struct CountedCall final : QuickCall {
  void Answer() override {
    work();
    ++answers;
  }
  void Reply() override {
    answers_at_reply = answers;
    ++replies;
    ended.count_down();
  }
  void AnswerAlone() override {
    ++sent_off;
    ended.count_down();
  }

  bool WasReplied() const {
    return answers == 1 && answers_at_reply == 1 && replies == 1 && sent_off == 0;
  }
  bool WasSentOff() const { return answers == 0 && replies == 0 && sent_off == 1; }

  std::function<void()> work = [] {};
  int answers = 0;
  int answers_at_reply = 0;
  int replies = 0;
  int sent_off = 0;
  std::latch ended{1};
};

TEST(QuickCallsTest, CallsThatArriveTogetherAreAllAnsweredBeforeTheFirstReply) {
  // A pause of this thread may rightly split them, but not in every round.
  for (int round = 0; round < 1000; ++round) {
    std::array<CountedCall, 5> calls;
    bool was_held = false;
    calls.back().work = [&] { was_held = !calls.front().ended.try_wait(); };
    QuickCalls quick;
    for (CountedCall& call : calls) quick.Add(call);
    EXPECT_EQ(quick.waiting(), calls.size());
    const size_t answered = quick.AnswerWaiting().calls;
    EXPECT_EQ(quick.waiting(), 0);
    EXPECT_EQ(answered, std::ranges::count_if(calls, &CountedCall::WasReplied));
    if (was_held) return;
  }
  FAIL() << "the first reply never waited for the last answer";
}

TEST(QuickCallsTest, ARowSavesWhatItsFirstCallTakesBeyondItsLast) {
  // A pause of this thread may split the row or lengthen the last call, but not in every round.
  for (int round = 0; round < 10'000; ++round) {
    constexpr microseconds kLong(100);
    std::array<CountedCall, 3> calls;
    calls.front().work = [&] { std::this_thread::sleep_for(2 * kLong); };
    calls[1].work = calls.front().work;
    QuickCalls quick;
    for (CountedCall& call : calls) quick.Add(call);
    const Gathering::Outcome row = quick.AnswerWaiting();
    if (row.calls == calls.size() && row.saving > kLong) return;
  }
  FAIL() << "the last call was never found the quicker";
}

TEST(QuickCallsTest, CallsBeyondOneRowAreSentOff) {
  std::array<CountedCall, QuickCalls::kMostInARow + 2> calls;
  QuickCalls quick;
  for (CountedCall& call : calls) quick.Add(call);
  quick.AnswerWaiting();
  for (const CountedCall& call : calls) call.ended.wait();
  EXPECT_TRUE(calls.front().WasReplied());
  EXPECT_TRUE(calls[QuickCalls::kMostInARow].WasSentOff());
  EXPECT_TRUE(calls.back().WasSentOff());
}

TEST(QuickCallsTest, ACallThatBlocksLetsGoOfThoseBeforeAndAfterIt) {
  for (const size_t blocker : {0, 1, 2}) {
    std::array<CountedCall, 3> calls;
    bool has_blocked = false;
    calls[blocker].work = [&] {
      for (const CountedCall& other : calls) {
        if (&other != &calls[blocker]) other.ended.wait();
      }
      has_blocked = true;
    };
    QuickCalls quick;
    for (CountedCall& call : calls) quick.Add(call);
    quick.AnswerWaiting();
    for (const CountedCall& call : calls) call.ended.wait();
    // A pause of this thread may have sent it off before its turn.
    EXPECT_TRUE(has_blocked ? calls[blocker].WasReplied() : calls[blocker].WasSentOff());
    for (size_t later = blocker + 1; later < calls.size(); ++later)
      EXPECT_TRUE(calls[later].WasSentOff());
  }
}

TEST(QuickCallsTest, EveryCallEndsOnceAmongThreadsAndSlowCalls) {
  std::array<std::deque<CountedCall>, 4> calls;
  {
    QuickCalls quick;
    const auto serve = [&](size_t seed) {
      std::mt19937 random(seed);
      for (int round = 0; round < 200; ++round) {
        for (size_t left = 1 + random() % 24; left > 0; --left) {
          CountedCall& call = calls[seed].emplace_back();
          if (random() % 100 == 0)
            call.work = [] { std::this_thread::sleep_for(microseconds(2500)); };
          quick.Add(call);
        }
        if (random() % 10 == 0) {
          quick.Release();
        } else {
          quick.AnswerWaiting();
        }
      }
    };
    std::array<std::jthread, 4> threads;
    for (size_t seed = 0; seed < threads.size(); ++seed) threads[seed] = std::jthread(serve, seed);
  }
  for (const auto& own : calls) {
    for (const CountedCall& call : own) ASSERT_TRUE(call.WasReplied() || call.WasSentOff());
  }
}

// The share of 1,000 calls that are taken for quick, if every nth is slow.
double ShareTakenForQuick(int nth) {
  Pace pace;
  int quick = 0;
  for (int call = 1; call <= 1000; ++call) {
    quick += pace.IsQuick() ? 1 : 0;
    pace.Note(microseconds(call % nth == 0 ? 3000 : 20));
  }
  return quick / 1000.0;
}

TEST(PaceTest, AMethodIsQuickOnlyWhileFewOfItsCallsAreSlow) {
  EXPECT_FALSE(Pace().IsQuick());
  EXPECT_EQ(ShareTakenForQuick(1), 0);
  EXPECT_LT(ShareTakenForQuick(10), 0.02);
  EXPECT_GT(ShareTakenForQuick(30), 0.99);
}

// The share of 1,000 rows that are gathered. The `usual` outcome is that of a gathered row, but
// each fifth of those has the `odd` saving instead.
double ShareGathered(Gathering& gathering, Gathering::Outcome usual, microseconds odd) {
  int gathered = 0;
  for (int row = 0; row < 1000; ++row) {
    if (gathering.IsDue()) {
      gathering.Note({usual.calls, ++gathered % 5 == 0 ? odd : usual.saving});
    } else {
      gathering.Note({.calls = 1});
    }
  }
  return gathered / 1000.0;
}

TEST(GatheringTest, CallsAreGatheredOnlyWhileMostRowsAreLongAndSaveTime) {
  Gathering gathering;
  EXPECT_EQ(ShareGathered(gathering, {8, microseconds(8)}, microseconds(-1000)), 1);
  EXPECT_LT(ShareGathered(gathering, {3, microseconds(8)}, microseconds(8)), 0.07);
  EXPECT_GT(ShareGathered(gathering, {8, microseconds(8)}, microseconds(8)), 0.96);
  EXPECT_LT(ShareGathered(gathering, {8, microseconds(1)}, microseconds(1000)), 0.07);
  EXPECT_GT(ShareGathered(gathering, {8, microseconds(8)}, microseconds(8)), 0.8);
}

}  // namespace
}  // namespace farpoint::test
