#pragma once

#include <optional>
#include <string>

#include "tests/support/expect.h"
#include "tests/support/model.h"

namespace farpoint::test {

// A caller that writes until something fails, and afterwards checks what is left.
class Survivor {
 public:
  Survivor(const Space& space, IdType id_type, const std::string& prefix, uint64_t seed)
      : prefix_(prefix), writer_(space, id_type, prefix, seed) {}

  // Returns the failure, or OK if all `count` writes succeeded.
  absl::Status WriteUntilFailure(const Backend& backend, int count) {
    for (; count > 0; --count, ++acknowledged_) {
      const Write& write = unanswered_.emplace(writer_.Next(model_));
      ASSIGN_OR_RETURN(const Ack ack, write.send(backend));
      EXPECT_EQ(ack, write.apply(model_)) << write.description;
      unanswered_.reset();
    }
    return absl::OkStatus();
  }

  // Whether every acknowledged write is there, and the unanswered one is whole or absent.
  testing::AssertionResult NothingIsLost(const Backend& backend) const {
    const Model observed = Observe(backend, prefix_);
    Model with_unanswered = model_;
    if (unanswered_) unanswered_->apply(with_unanswered);
    if (observed == model_ || observed == with_unanswered) return testing::AssertionSuccess();
    return testing::AssertionFailure() << "found " << testing::PrintToString(observed)
                                       << " but acknowledged " << testing::PrintToString(model_);
  }

  // Sends the unanswered write again, after which it must be there exactly once.
  void Retry(const Backend& backend) {
    if (unanswered_) Perform(*unanswered_, backend, model_);
    unanswered_.reset();
    EXPECT_EQ(Observe(backend, prefix_), model_);
    ExpectQueriesAgree(backend, model_, writer_.random());
  }

  const Model& model() const { return model_; }
  int acknowledged() const { return acknowledged_; }

 private:
  std::string prefix_;
  Writer writer_;
  Model model_;
  std::optional<Write> unanswered_;
  int acknowledged_ = 0;
};

}  // namespace farpoint::test
