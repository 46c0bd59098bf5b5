#pragma once

#include <map>
#include <mutex>
#include <set>
#include <vector>

#include "tests/support/expect.h"
#include "tests/support/model.h"

namespace farpoint::test {

// Many callers that make small writes to one tree at once, so that these are committed in groups.
// One more watches a fence meanwhile.
class Crowd {
 public:
  Crowd(const Space& space, std::string tree, size_t callers);

  // Creates the tree.
  void Begin(const Backend& backend);
  // Each caller writes on a thread of its own, `count` times or until a write fails.
  void WriteUntilFailure(const Backend& backend, int count);
  // Sends the unanswered writes again. Every write must then have one version of its own, and
  // replaying them in that order must give each its reply, all that the watch saw, and the tree
  // that the backend has.
  void RetryAndCheck(const Backend& backend);

  uint64_t version() const { return model_.at(tree_).version; }
  // Prints how many writes and answers of the watch were checked. There must be some of each.
  void Report() const;

 private:
  Write NextWrite(Writer& writer) const;
  void WatchFence(const Backend& backend, const std::stop_token& stop);
  void CheckSighting();
  void Note(const Write& write, const Ack& ack);

  std::string tree_;
  std::vector<Writer> writers_;
  Model model_;
  Metric metric_;
  std::string center_;  // Of the fence.
  double radius_;
  std::map<uint64_t, std::set<std::string>> seen_;  // The ids in the fence, by version.
  size_t sightings_ = 0;
  std::mutex mutex_;  // Guards the rest.
  std::map<uint64_t, std::pair<Write, Ack>> answered_;
  std::vector<Write> unanswered_;
};

}  // namespace farpoint::test
