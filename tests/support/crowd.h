#pragma once

#include <map>
#include <mutex>
#include <vector>

#include "tests/support/expect.h"
#include "tests/support/model.h"

namespace farpoint::test {

// Many callers that make small writes to one tree at once, so that these are committed in groups.
class Crowd {
 public:
  Crowd(const Space& space, std::string tree, size_t callers);

  // Creates the tree.
  void Begin(const Backend& backend);
  // Each caller writes on a thread of its own, `count` times or until a write fails.
  void WriteUntilFailure(const Backend& backend, int count);
  // Sends the unanswered writes again. Every write must then have one version of its own, and
  // replaying them in that order must give each its reply, and the tree that the backend has.
  void RetryAndCheck(const Backend& backend);

  uint64_t version() const { return model_.at(tree_).version; }

 private:
  void Note(const Write& write, const Ack& ack);

  std::string tree_;
  std::vector<Writer> writers_;
  Model model_;
  std::mutex mutex_;  // Guards the rest.
  std::map<uint64_t, std::pair<Write, Ack>> answered_;
  std::vector<Write> unanswered_;
};

}  // namespace farpoint::test
