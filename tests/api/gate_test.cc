#include "server/api/gate.h"

#include <fmt/core.h>

#include <future>

#include "tests/support/api_fixture.h"

namespace farpoint::test {
namespace {

class GateTest : public ApiFixture {
 protected:
  static absl::Status ServeOne(Gate& gate, const Method& method,
                               std::string_view authorization = "") {
    ASSIGN_OR_RETURN(const Gate::Permit permit, gate.Admit(method, authorization));
    return permit.Serve(v1::GetTreeRequest(), 0, [](const Api&) { return absl::OkStatus(); });
  }
};

TEST_F(GateTest, OnlyMethodsWithoutSideEffectsTakeAReadOnlyKey) {
  GateOptions options;
  Ok(options.keys.AddLines(
      "# keys\r\nread-only reader-reader-reader\r\n\n  read-write writer-writer-writer"));
  Gate gate(options);
  gate.Open(api().api());
  std::set<std::string> writes;
  const auto try_keys = [&](const char* name) {
    const Method method = MethodNamed(name);
    EXPECT_TRUE(Fails(ServeOne(gate, method), kKeyRequired));
    EXPECT_TRUE(Fails(ServeOne(gate, method, "Bearer writer-writer-write"), kKeyRequired));
    Ok(ServeOne(gate, method, "bearer writer-writer-writer"));
    if (Fails(ServeOne(gate, method, "Bearer reader-reader-reader"), kKeyReadOnly))
      writes.insert(name);
  };
#define FARPOINT_TRY(Name) try_keys(#Name);
  FARPOINT_API_METHODS(FARPOINT_TRY, FARPOINT_TRY)
  try_keys("StreamUpsertPoints");
  EXPECT_EQ(writes, (std::set<std::string>{"CreateTree", "DeleteTree", "CompactTree", "MergeTrees",
                                           "CreateBackup", "UpsertPoints", "UpdatePoints",
                                           "StreamUpsertPoints", "DeletePoints"}));
}

TEST_F(GateTest, AKeyFileErrorNamesTheLineButNotTheKey) {
  const absl::Status status =
      Keyring().AddLines("read-only long-enough-to-be-a-key\nread-write secret");
  EXPECT_TRUE(Fails(status, kInvalidField, "line 2"));
  EXPECT_THAT(MessageOf(status), testing::Not(testing::HasSubstr("secret")));
  EXPECT_TRUE(Fails(Keyring().AddLines("# none"), kInvalidField, "no key"));
}

TEST_F(GateTest, ItIsShutWhileLoadingAndDrainsBeforeItStops) {
  Gate gate({.max_calls = 2});
  const Method method = MethodNamed("GetTree");
  EXPECT_TRUE(Fails(ServeOne(gate, method), kNotServing, "loading"));
  gate.Open(api().api());
  const Gate::Permit held = Ok(gate.Admit(method, ""));
  {
    const Gate::Permit second = Ok(gate.Admit(method, ""));
    EXPECT_TRUE(Fails(ServeOne(gate, method), kAtCapacity, "--max-calls of 2"));
  }
  std::future<void> drained;
  Ok(held.Serve(v1::GetTreeRequest(), 0, [&](const Api&) {
    drained = std::async(std::launch::async, [&] { gate.Drain(std::chrono::minutes(5)); });
    EXPECT_TRUE(Eventually([&] { return !gate.IsOpen(); }));
    EXPECT_TRUE(Fails(ServeOne(gate, method), kNotServing, "shutting down"));
    EXPECT_EQ(drained.wait_for(std::chrono::milliseconds(30)), std::future_status::timeout);
    return absl::OkStatus();
  }));
  drained.get();
}

}  // namespace
}  // namespace farpoint::test
