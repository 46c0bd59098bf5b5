#include "tests/support/faulty_disk.h"

#include <rocksdb/file_system.h>

#include <filesystem>
#include <fstream>
#include <map>
#include <mutex>
#include <optional>
#include <utility>

#include "base/files.h"
#include "storage/observed_file.h"

namespace farpoint::test {

using rocksdb::IODebugContext;
using rocksdb::IOOptions;
using rocksdb::IOStatus;

struct FaultyDisk::State {
  // The outcome of the next operation. Needs the mutex.
  IOStatus Next() {
    if (!fault || fault->after-- > 0) return IOStatus::OK();
    IOStatus status =
        fault->no_space ? IOStatus::NoSpace("injected") : IOStatus::IOError("injected");
    struck = true;
    if (!fault->lasting) fault.reset();
    return status;
  }

  // Once the disk has failed for good, nothing on it changes. Needs the mutex.
  bool IsDead() const { return struck && fault && !fault->no_space; }

  std::mutex mutex;
  std::optional<Fault> fault;
  bool struck = false;
  bool ignore_syncs = false;
  std::map<std::string, uint64_t> synced_bytes;
  // What each file that is rewritten in place held at its last sync.
  std::map<std::string, std::string> synced_contents;
  // What each name held at the last sync of the folder, if anything.
  std::map<std::string, std::optional<std::string>> unsynced_names;
};

namespace {

using State = FaultyDisk::State;

class File final : public storage::ObservedFile {
 public:
  File(std::unique_ptr<FSWritableFile> file, std::string name, State& state)
      : ObservedFile(std::move(file)), name_(std::move(name)), state_(state) {}

  using ObservedFile::Append;
  IOStatus Append(const rocksdb::Slice& data, const IOOptions& options,
                  IODebugContext* debug) override {
    const std::lock_guard lock(state_.mutex);
    const IOStatus status = state_.Next();
    const size_t size = status.ok() ? data.size() : torn_ ? 0 : data.size() / 2;
    torn_ = !status.ok();
    size_ += size;
    const IOStatus written = target()->Append({data.data(), size}, options, debug);
    return status.ok() ? written : status;
  }

  IOStatus Sync(const IOOptions& /*options*/, IODebugContext* /*debug*/) override {
    const std::lock_guard lock(state_.mutex);
    IOStatus status = state_.Next();
    if (status.ok() && !state_.ignore_syncs) state_.synced_bytes[name_] = size_;
    return status;
  }

 private:
  std::string name_;
  State& state_;
  uint64_t size_ = 0;
  bool torn_ = false;
};

// Its writes need no room, and so fail only with the disk.
class RewrittenFile final : public rocksdb::FSRandomRWFileOwnerWrapper {
 public:
  RewrittenFile(std::unique_ptr<FSRandomRWFile> file, std::string name, State& state)
      : FSRandomRWFileOwnerWrapper(std::move(file)), name_(std::move(name)), state_(state) {}

  IOStatus Write(uint64_t offset, const rocksdb::Slice& data, const IOOptions& options,
                 IODebugContext* debug) override {
    const std::lock_guard lock(state_.mutex);
    if (state_.IsDead()) return IOStatus::IOError("injected");
    state_.synced_contents.emplace(name_, ReadFile(name_).value_or(""));
    return target()->Write(offset, data, options, debug);
  }

  IOStatus Sync(const IOOptions& /*options*/, IODebugContext* /*debug*/) override {
    const std::lock_guard lock(state_.mutex);
    IOStatus status = state_.Next();
    if (status.ok() && !state_.ignore_syncs) state_.synced_contents.erase(name_);
    return status;
  }

 private:
  std::string name_;
  State& state_;
};

class Folder final : public rocksdb::FSDirectory {
 public:
  explicit Folder(State& state) : state_(state) {}

  IOStatus Fsync(const IOOptions& /*options*/, IODebugContext* /*debug*/) override {
    const std::lock_guard lock(state_.mutex);
    IOStatus status = state_.Next();
    if (status.ok()) state_.unsynced_names.clear();
    return status;
  }
  IOStatus Close(const IOOptions& /*options*/, IODebugContext* /*debug*/) override {
    return IOStatus::OK();
  }

 private:
  State& state_;
};

class FileSystem final : public rocksdb::FileSystemWrapper {
 public:
  explicit FileSystem(std::shared_ptr<State> state)
      : FileSystemWrapper(Default()), state_(std::move(state)) {}

  const char* Name() const override { return "FaultyDisk"; }

  IOStatus NewWritableFile(const std::string& name, const rocksdb::FileOptions& options,
                           std::unique_ptr<rocksdb::FSWritableFile>* file,
                           IODebugContext* debug) override {
    const std::lock_guard lock(state_->mutex);
    IOStatus status = state_->Next();
    if (status.ok()) status = target()->NewWritableFile(name, options, file, debug);
    if (!status.ok()) return status;
    state_->synced_bytes[name] = 0;
    state_->unsynced_names.emplace(name, std::nullopt);
    *file = std::make_unique<File>(std::move(*file), name, *state_);
    return status;
  }

  // A log is opened in this way only to pad it with zeros.
  IOStatus NewRandomRWFile(const std::string& name, const rocksdb::FileOptions& options,
                           std::unique_ptr<rocksdb::FSRandomRWFile>* file,
                           IODebugContext* debug) override {
    IOStatus status = target()->NewRandomRWFile(name, options, file, debug);
    if (status.ok() && !name.ends_with(".log"))
      *file = std::make_unique<RewrittenFile>(std::move(*file), name, *state_);
    return status;
  }

  IOStatus NewDirectory(const std::string& /*name*/, const IOOptions& /*options*/,
                        std::unique_ptr<rocksdb::FSDirectory>* folder,
                        IODebugContext* /*debug*/) override {
    *folder = std::make_unique<Folder>(*state_);
    return IOStatus::OK();
  }

  IOStatus RenameFile(const std::string& from, const std::string& to, const IOOptions& options,
                      IODebugContext* debug) override {
    const std::lock_guard lock(state_->mutex);
    if (IOStatus status = state_->Next(); !status.ok()) return status;
    const absl::StatusOr<std::string> replaced = ReadFile(to);
    state_->unsynced_names.emplace(to, replaced.ok() ? std::optional(*replaced) : std::nullopt);
    if (const auto moved = state_->synced_bytes.extract(from))
      state_->synced_bytes[to] = moved.mapped();
    return target()->RenameFile(from, to, options, debug);
  }

  IOStatus DeleteFile(const std::string& name, const IOOptions& options,
                      IODebugContext* debug) override {
    const std::lock_guard lock(state_->mutex);
    if (state_->IsDead()) return IOStatus::IOError("injected");
    state_->unsynced_names.erase(name);
    return target()->DeleteFile(name, options, debug);
  }

 private:
  std::shared_ptr<State> state_;
};

// Zeroes about half of the sectors from an offset on.
void ZeroSomeSectors(const std::string& name, uint64_t from, uint64_t size, Random& random) {
  constexpr uint64_t kSector = 512;
  std::fstream file(name, std::ios::in | std::ios::out | std::ios::binary);
  for (uint64_t end = 0; from < size; from = end) {
    end = std::min((from / kSector + 1) * kSector, size);
    if (Below(random, 2) == 0)
      file.seekp(static_cast<std::streamoff>(from)) << std::string(end - from, 0);
  }
}

}  // namespace

FaultyDisk::FaultyDisk()
    : state_(std::make_shared<State>()),
      env_(rocksdb::NewCompositeEnv(std::make_shared<FileSystem>(state_))) {}

FaultyDisk::~FaultyDisk() = default;

void FaultyDisk::Arm(const Fault& fault) {
  const std::lock_guard lock(state_->mutex);
  state_->fault = fault;
  state_->struck = false;
}

void FaultyDisk::Heal() {
  const std::lock_guard lock(state_->mutex);
  state_->fault.reset();
}

bool FaultyDisk::Struck() const {
  const std::lock_guard lock(state_->mutex);
  return state_->struck;
}

void FaultyDisk::IgnoreSyncs() {
  const std::lock_guard lock(state_->mutex);
  state_->ignore_syncs = true;
}

void FaultyDisk::LosePower(Random& random) {
  const std::lock_guard lock(state_->mutex);
  std::error_code missing;
  for (const auto& [name, synced] : std::exchange(state_->synced_bytes, {})) {
    const uint64_t size = std::filesystem::file_size(name, missing);
    if (missing || size <= synced) continue;
    if (name.ends_with(".log") && Below(random, 2) == 0)
      ZeroSomeSectors(name, synced, size, random);
    const std::array<uint64_t, 3> kept{0, Below(random, size - synced), size - synced};
    std::filesystem::resize_file(name, synced + kept[Below(random, kept.size())]);
  }
  for (const auto& [name, synced] : std::exchange(state_->synced_contents, {})) {
    if (Below(random, 2) == 0) std::ofstream(name, std::ios::binary) << synced;
  }
  const bool names_survive = Below(random, 2) == 0;
  for (const auto& [name, before] : std::exchange(state_->unsynced_names, {})) {
    if (names_survive) continue;
    std::filesystem::remove(name, missing);
    if (before) std::ofstream(name, std::ios::binary) << *before;
  }
  state_->fault.reset();
}

}  // namespace farpoint::test
