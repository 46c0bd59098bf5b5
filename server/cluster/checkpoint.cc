#include "server/cluster/checkpoint.h"

#include <fmt/format.h>
#include <spdlog/spdlog.h>
#include <unistd.h>

#include <cstdio>
#include <fstream>

#include "absl/strings/ascii.h"
#include "base/errors.h"
#include "storage/folder_lock.h"

namespace farpoint::cluster {
namespace {

namespace fs = std::filesystem;

// A checkpoint that nobody has read for this long is removed when the next is made.
constexpr std::chrono::minutes kCheckpointLifetime{10};

std::string OffersSubject(const Broker& broker, const std::string& log_id) {
  return broker.Subject("checkpoint." + log_id);
}

// Whether a name stays inside its folder. Names come through the broker, and are not trusted.
bool IsPlainName(std::string_view name) {
  return !name.empty() && absl::ascii_isalnum(name[0]) &&
         std::ranges::all_of(name, [](char letter) {
           return absl::ascii_isalnum(letter) || letter == '-' || letter == '.';
         });
}

absl::Status FetchFile(const Broker& broker, const CheckpointOffer& offer, const std::string& name,
                       const fs::path& folder, const StopCheck& stop) {
  const auto failed = [&] {
    return storage::FileError("cannot write " + (folder / name).string(),
                              {errno, std::generic_category()});
  };
  if (!IsPlainName(name))
    return Error(kDataDamaged, fmt::format("a peer offers the file {}", Quote(name)));
  const std::unique_ptr<FILE, decltype(&fclose)> file(fopen((folder / name).c_str(), "wbe"),
                                                      fclose);
  if (!file) return failed();
  CheckpointRead read;
  read.set_id(offer.id());
  read.set_file(name);
  while (read.offset() < offer.files().at(name)) {
    RETURN_IF_ERROR(stop());
    ASSIGN_OR_RETURN(const Message reply, broker.Ask(offer.subject(), read.SerializeAsString()));
    if (reply.data().empty())
      return Error(kLogUnavailable, "the peer no longer has its checkpoint");
    if (fwrite(reply.data().data(), reply.data().size(), 1, file.get()) != 1) return failed();
    read.set_offset(read.offset() + reply.data().size());
  }
  return fflush(file.get()) == 0 && fsync(fileno(file.get())) == 0 ? absl::OkStatus() : failed();
}

}  // namespace

CheckpointServer::CheckpointServer(const Broker& broker, const Replica& replica,
                                   storage::Store& store, fs::path folder)
    : broker_(broker),
      replica_(replica),
      store_(store),
      folder_(std::move(folder)),
      subject_(broker.Subject("checkpoint-read." + NewToken())) {}

absl::StatusOr<std::unique_ptr<CheckpointServer>> CheckpointServer::Start(
    const Broker& broker, const Replica& replica, storage::Store& store, const fs::path& data_dir) {
  std::unique_ptr<CheckpointServer> server(
      new CheckpointServer(broker, replica, store, data_dir / "checkpoints"));
  std::error_code ignored;
  fs::remove_all(server->folder_, ignored);
  CheckpointServer* self = server.get();
  ASSIGN_OR_RETURN(self->threads_.emplace_back(),
                   broker.Serve(self->subject_,
                                [self](std::string_view request) { return self->Read(request); }));
  ASSIGN_OR_RETURN(self->threads_.emplace_back(),
                   broker.Serve(OffersSubject(broker, replica.log_id()),
                                [self](std::string_view) { return self->Offer(); }));
  return server;
}

CheckpointServer::~CheckpointServer() {
  for (std::jthread& thread : threads_) thread.request_stop();
  threads_.clear();
  std::error_code ignored;
  fs::remove_all(folder_, ignored);
}

std::string CheckpointServer::Offer() {
  if (replica_.Status().stopped) return "";
  std::error_code error;
  fs::create_directories(folder_, error);
  for (const auto& old : fs::directory_iterator(folder_, error)) {
    if (old.last_write_time(error) < fs::file_time_type::clock::now() - kCheckpointLifetime)
      fs::remove_all(old, error);
  }
  CheckpointOffer offer;
  offer.set_subject(subject_);
  offer.set_id(NewToken());
  if (const absl::Status status = store_.Checkpoint(folder_ / offer.id()); !status.ok()) {
    spdlog::warn("cannot make a checkpoint for a peer: {}", MessageOf(status));
    return "";
  }
  for (const auto& file : fs::directory_iterator(folder_ / offer.id(), error))
    (*offer.mutable_files())[file.path().filename()] = file.file_size(error);
  spdlog::info("handing a checkpoint to a peer");
  return offer.SerializeAsString();
}

std::string CheckpointServer::Read(std::string_view request) {
  CheckpointRead read;
  if (!read.ParseFromString(std::string(request)) || !IsPlainName(read.id())) return "";
  std::error_code ignored;
  if (read.file().empty()) fs::remove_all(folder_ / read.id(), ignored);
  if (!IsPlainName(read.file())) return "";
  fs::last_write_time(folder_ / read.id(), fs::file_time_type::clock::now(), ignored);
  std::string bytes(broker_.MaxData(), 0);
  std::ifstream file(folder_ / read.id() / read.file(), std::ios::binary);
  file.seekg(static_cast<std::streamoff>(read.offset())).read(bytes.data(), std::ssize(bytes));
  bytes.resize(file.gcount());
  return bytes;
}

absl::Status FetchCheckpoint(const Broker& broker, const std::string& log_id,
                             const storage::StoreOptions& store, const StopCheck& stop) {
  ASSIGN_OR_RETURN(const storage::FolderLock lock, storage::FolderLock::Acquire(store.data_dir));
  const absl::StatusOr<Message> reply = broker.Ask(OffersSubject(broker, log_id), "");
  CheckpointOffer offer;
  if (!reply.ok() || !offer.ParseFromString(std::string(reply->data())) || offer.files().empty()) {
    return Error(kLogUnavailable,
                 "this replica needs a checkpoint, and no peer offers one; start a peer, or use "
                 "--restore-from");
  }
  const fs::path fetched = store.data_dir / "fetched";
  std::error_code error;
  fs::remove_all(fetched, error);
  fs::create_directory(fetched, error);
  absl::Status status;
  for (const auto& [name, size] : offer.files()) {
    if (status.ok()) status = FetchFile(broker, offer, name, fetched, stop);
  }
  CheckpointRead done;
  done.set_id(offer.id());
  broker.Ask(offer.subject(), done.SerializeAsString()).IgnoreError();
  RETURN_IF_ERROR(status);
  RETURN_IF_ERROR(storage::SyncFolder(fetched));
  const storage::StoreOptions replaced{store.data_dir / "replaced"};
  fs::remove_all(replaced.data_dir, error);
  fs::create_directory(replaced.data_dir, error);
  fs::rename(store.database_dir(), replaced.database_dir(), error);
  fs::rename(fetched, store.database_dir(), error);
  if (error) return storage::FileError("cannot rename " + fetched.string(), error);
  return storage::SyncFolder(store.data_dir);
}

}  // namespace farpoint::cluster
