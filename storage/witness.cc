#include "storage/witness.h"

#include <fmt/core.h>
#include <spdlog/spdlog.h>

#include <algorithm>
#include <cstdlib>
#include <utility>

#include "base/errors.h"
#include "storage/hash.h"
#include "storage/keys.h"
#include "storage/observed_file.h"
#include "storage/records.pb.h"
#include "storage/rocks.h"

namespace farpoint::storage {

namespace {

using rocksdb::IODebugContext;
using rocksdb::IOOptions;
using rocksdb::IOStatus;

constexpr std::string_view kRecordName = "WITNESS";
// The record fills one sector, which a disk writes whole or not at all. That is room for this many
// files, where RocksDB has about three.
constexpr size_t kRecordBytes = 512;
constexpr size_t kMaxFiles = 9;

bool IsManifest(std::string_view name) { return name.starts_with("MANIFEST-"); }

// RocksDB numbers all its files in the order in which it makes them.
uint64_t NumberOf(const std::string& name) {
  const size_t first = std::min(name.find_first_of("0123456789"), name.size());
  return std::strtoull(name.c_str() + first, nullptr, 10);
}

// The hash of the rest, then a length and the message, then zeros.
std::string Seal(const WitnessRecord& record) {
  std::string body = BigEndian<uint16_t>(record.ByteSizeLong()) + record.SerializeAsString();
  body.resize(kRecordBytes - sizeof(uint64_t));
  return BigEndian(HashOf(body)) + body;
}

bool Unseal(std::string_view bytes, WitnessRecord& record) {
  if (bytes.size() != kRecordBytes) return false;
  std::string_view body = bytes.substr(sizeof(uint64_t));
  if (!bytes.starts_with(BigEndian(HashOf(body)))) return false;
  body = body.substr(2, static_cast<uint8_t>(body[0]) << 8 | static_cast<uint8_t>(body[1]));
  return record.ParseFromArray(body.data(), static_cast<int>(body.size()));
}

}  // namespace

class Witness::File final : public ObservedFile {
 public:
  File(std::unique_ptr<FSWritableFile> file, Witness& witness, std::string name)
      : ObservedFile(std::move(file)), witness_(witness), name_(std::move(name)) {}

  using ObservedFile::Append;
  IOStatus Append(const rocksdb::Slice& data, const IOOptions& options,
                  IODebugContext* debug) override {
    IOStatus status = target()->Append(data, options, debug);
    const std::lock_guard lock(mutex_);
    has_failed_ = has_failed_ || !status.ok();
    if (!has_failed_) appended_.Add(data.ToStringView());
    return status;
  }

  IOStatus Sync(const IOOptions& options, IODebugContext* debug) override {
    std::unique_lock lock(mutex_);
    const Prefix prefix{appended_.size(), appended_.value()};
    lock.unlock();
    IOStatus status = target()->Sync(options, debug);
    lock.lock();
    has_failed_ = has_failed_ || !status.ok();
    return has_failed_ ? status : witness_.Note(name_, prefix);
  }

 private:
  Witness& witness_;
  const std::string name_;
  std::mutex mutex_;  // Guards all below.
  RunningHash appended_;
  bool has_failed_ = false;  // From then on, what the file holds is unknown.
};

absl::StatusOr<bool> Witness::Check() {
  const std::lock_guard lock(mutex_);
  RETURN_IF_ERROR(Load());
  if (IsOutdated()) files_.clear();
  for (const auto& [name, prefix] : files_) RETURN_IF_ERROR(CheckFile(name, prefix));
  return !files_.empty();
}

absl::Status Witness::Clear() {
  const std::lock_guard lock(mutex_);
  files_.clear();
  return Translate(Save(/*sync=*/true));
}

absl::Status Witness::Load() {
  files_.clear();
  std::string bytes;
  const IOStatus read = rocksdb::ReadFileToString(target(), folder_ / kRecordName, &bytes);
  if (read.IsPathNotFound() || (read.ok() && bytes.empty())) return absl::OkStatus();
  RETURN_IF_ERROR(Translate(read));
  WitnessRecord record;
  if (!Unseal(bytes, record)) {
    spdlog::warn("the file db/{} is damaged, so this start cannot check for lost writes",
                 kRecordName);
    return absl::OkStatus();
  }
  for (const WitnessRecord::File& file : record.files())
    files_[file.name()] = {file.size(), file.hash()};
  return absl::OkStatus();
}

// Whether a server that keeps no record has opened the store since, and so begun a new MANIFEST.
bool Witness::IsOutdated() {
  std::string current;
  return rocksdb::ReadFileToString(target(), folder_ / "CURRENT", &current).ok() &&
         std::ranges::all_of(
             files_, [&](const auto& file) { return NumberOf(file.first) < NumberOf(current); });
}

absl::Status Witness::CheckFile(const std::string& name, const Prefix& expected) {
  const auto damaged = [&](std::string_view how) {
    return Error(kDataDamaged,
                 fmt::format("the file db/{} {}, so acknowledged writes may be lost", name, how));
  };
  std::unique_ptr<rocksdb::FSSequentialFile> file;
  const IOStatus opened = target()->NewSequentialFile(folder_ / name, {}, &file, nullptr);
  if (opened.IsPathNotFound()) return damaged("is missing");
  RETURN_IF_ERROR(Translate(opened));
  RunningHash found;
  std::string buffer(64 << 10, 0);
  for (rocksdb::Slice piece; found.size() < expected.size; found.Add(piece.ToStringView())) {
    const size_t wanted = std::min<uint64_t>(buffer.size(), expected.size - found.size());
    RETURN_IF_ERROR(Translate(file->Read(wanted, {}, &piece, buffer.data(), nullptr)));
    if (piece.empty())
      return damaged(fmt::format("has {} of its {} bytes", found.size(), expected.size));
  }
  return found.value() == expected.hash ? absl::OkStatus() : damaged("has changed");
}

IOStatus Witness::NewWritableFile(const std::string& path, const rocksdb::FileOptions& options,
                                  std::unique_ptr<rocksdb::FSWritableFile>* file,
                                  IODebugContext* debug) {
  const std::string name = NameOf(path);
  IOStatus status = Forget(name);
  if (status.ok()) status = target()->NewWritableFile(path, options, file, debug);
  if (!status.ok() || name.empty()) return status;
  *file = std::make_unique<File>(std::move(*file), *this, name);
  return SyncFolder();  // The record must not name a file that a power loss can take away.
}

IOStatus Witness::DeleteFile(const std::string& path, const IOOptions& options,
                             IODebugContext* debug) {
  IOStatus status = Forget(NameOf(path));
  return status.ok() ? target()->DeleteFile(path, options, debug) : status;
}

std::string Witness::NameOf(const std::filesystem::path& path) const {
  const std::string name = path.filename();
  return (IsManifest(name) || name.ends_with(".log")) && path.parent_path() == folder_ ? name : "";
}

IOStatus Witness::Note(const std::string& name, const Prefix& synced) {
  const std::lock_guard lock(mutex_);
  if (Prefix& known = files_[name]; synced.size >= known.size) known = synced;
  if (files_.size() > kMaxFiles) files_.erase(files_.begin());  // The oldest log.
  return Save(/*sync=*/IsManifest(name) || Clock::now() >= next_sync_);
}

IOStatus Witness::Forget(const std::string& name) {
  const std::lock_guard lock(mutex_);
  auto entry = files_.extract(name);
  if (!entry) return IOStatus::OK();
  IOStatus status = Save(/*sync=*/true);
  if (!status.ok()) files_.insert(std::move(entry));  // So that the next attempt saves again.
  return status;
}

IOStatus Witness::Save(bool sync) {
  if (!record_) {
    const std::string path = folder_ / kRecordName;
    std::unique_ptr<rocksdb::FSWritableFile> created;
    IOStatus status = target()->ReopenWritableFile(path, {}, &created, nullptr);
    if (status.ok()) status = SyncFolder();
    if (status.ok()) status = target()->NewRandomRWFile(path, {}, &record_, nullptr);
    if (!status.ok()) return status;
  }
  WitnessRecord record;
  for (const auto& [name, prefix] : files_) {
    WitnessRecord::File& file = *record.add_files();
    file.set_name(name);
    file.set_size(prefix.size);
    file.set_hash(prefix.hash);
  }
  IOStatus status = record_->Write(0, Seal(record), {}, nullptr);
  if (!status.ok() || !sync) return status;
  next_sync_ = Clock::now() + std::chrono::seconds(1);
  return record_->Sync({}, nullptr);
}

IOStatus Witness::SyncFolder() {
  std::unique_ptr<rocksdb::FSDirectory> folder;
  IOStatus status = target()->NewDirectory(folder_, {}, &folder, nullptr);
  if (status.ok()) status = folder->Fsync({}, nullptr);
  return status.ok() ? folder->Close({}, nullptr) : status;
}

}  // namespace farpoint::storage
