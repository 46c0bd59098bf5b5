#pragma once

#include <rocksdb/env.h>

#include <cstdint>
#include <memory>

#include "tests/support/shapes.h"

namespace farpoint::test {

// A file system for RocksDB, over the real one, that fails on cue and knows what was synced.
class FaultyDisk {
 public:
  struct Fault {
    int after = 0;        // How many writes, syncs, renames and new files succeed first.
    bool lasting = true;  // Whether all later ones fail too, until Heal().
    bool no_space = false;
  };

  FaultyDisk();
  ~FaultyDisk();

  rocksdb::Env* env() const { return env_.get(); }

  void Arm(const Fault& fault);
  void Heal();
  // Whether the armed fault has happened.
  bool Struck() const;
  // Makes syncs do nothing, as a disk that lies does.
  void IgnoreSyncs();

  // With no file open: cuts or zeroes some of what was not synced in each file, takes back the
  // names that no folder sync has covered, and heals.
  void LosePower(Random& random);

  struct State;

 private:
  std::shared_ptr<State> state_;
  std::unique_ptr<rocksdb::Env> env_;
};

}  // namespace farpoint::test
