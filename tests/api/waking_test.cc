#include "server/api/waking.h"

#include <gtest/gtest.h>

#include <future>

#include "server/api/worker_pool.h"

namespace farpoint::test {
namespace {

TEST(WakingTest, AWorkerDoesNotKeepThePatienceOfTheThreadThatStartedIt) {
  if (sched_getscheduler(0) != SCHED_OTHER) GTEST_SKIP() << "it needs the default policy";
  WakePatiently(true);
  if (sched_getscheduler(0) != SCHED_BATCH)
    GTEST_SKIP() << "the sandbox refuses a change of policy";
  std::promise<int> policy;
  std::future<int> seen = policy.get_future();
  WorkerPool pool(1);
  pool.Post([&] { policy.set_value(sched_getscheduler(0)); });
  EXPECT_EQ(seen.get(), SCHED_OTHER);
  WakePatiently(false);
  EXPECT_EQ(sched_getscheduler(0), SCHED_OTHER);
}

}  // namespace
}  // namespace farpoint::test
