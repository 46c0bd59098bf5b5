#include "server/index/catalog.h"

#include <fmt/core.h>
#include <spdlog/spdlog.h>

#include <random>
#include <utility>

#include "base/errors.h"
#include "server/index/receipts.h"
#include "server/index/verify.h"
#include "storage/keys.h"

namespace farpoint {
namespace {

uint64_t NewUid() {
  std::random_device random;
  return std::uniform_int_distribution<uint64_t>()(random);
}

}  // namespace

// Keeps others from creating or dropping a tree of one name, for as long as it lives. A drop waits
// for its tree's turn, so one lock for all names would have trees wait for one another.
class Catalog::NameLock {
 public:
  NameLock(Catalog& catalog, const std::string& name) : catalog_(catalog) {
    std::unique_lock lock(catalog.trees_mutex_);
    catalog.name_unlocked_.wait(lock, [&] { return !catalog.locked_names_.contains(name); });
    name_ = catalog.locked_names_.insert(name).first;
  }
  NameLock(const NameLock&) = delete;
  NameLock& operator=(const NameLock&) = delete;
  ~NameLock() {
    const std::lock_guard lock(catalog_.trees_mutex_);
    catalog_.locked_names_.erase(name_);
    catalog_.name_unlocked_.notify_all();
  }

 private:
  Catalog& catalog_;
  std::set<std::string>::iterator name_;
};

Catalog::Catalog(std::unique_ptr<storage::Store> store, const CatalogOptions& options)
    : max_trees_(options.max_trees),
      store_(std::move(store)),
      memory_(options.memory),
      services_{*store_, memory_, options.idle_delay, options.merge_threads > 0,
                [this](std::shared_ptr<Tree> tree) { compactor_.Watch(std::move(tree)); }},
      compactor_(*store_, options.merge_threads) {}

absl::StatusOr<std::unique_ptr<Catalog>> Catalog::Open(const CatalogOptions& options,
                                                       const StopCheck& stop) {
  ASSIGN_OR_RETURN(std::unique_ptr<storage::Store> store, storage::Store::Open(options.store));
  ASSIGN_OR_RETURN(const std::vector<storage::StoredTree> stored, store->ReadTrees());
  std::unique_ptr<Catalog> catalog(new Catalog(std::move(store), options));
  for (const auto& [name, record] : stored) {
    Entry tree = record ? Tree::Load(catalog->services_, name, *record, stop)
                        : Error(kDataDamaged, "its record is unreadable");
    if (absl::IsDataLoss(tree.status())) {
      tree = TreeDamaged(name, tree.status());
      spdlog::error("{}; restore a backup, or drop the tree", MessageOf(tree.status()));
    } else if (!tree.ok()) {
      return Annotate(tree.status(), fmt::format("cannot load the tree {}", Quote(name)));
    }
    catalog->trees_.emplace(name, std::move(tree));
  }
  for (const auto& [name, tree] : catalog->trees_) {
    if (tree.ok()) catalog->compactor_.Watch(*tree);
  }
  return catalog;
}

absl::StatusOr<TreeConfig> Catalog::Create(const std::string& name, const TreeConfig& config,
                                           const WriteContext& context) {
  const NameLock naming(*this, name);
  Receipts receipts(*store_, storage::NameReceiptPrefix(name));
  ASSIGN_OR_RETURN(const auto earlier, receipts.Find(context, Receipt::KIND_CREATE));
  if (earlier) return Decode(earlier->reply.config());
  if (!absl::IsNotFound(Find(name).status())) {
    return Error(kTreeExists, fmt::format("there is a tree named {} already", Quote(name)),
                 {{"tree", name}});
  }
  const std::lock_guard creating(creation_mutex_);
  if (!context.replayed) RETURN_IF_ERROR(CheckRoomFor(name));

  storage::TreeRecord record;
  record.set_uid(NewUid());
  *record.mutable_config() = Encode(config);
  ASSIGN_OR_RETURN(std::shared_ptr<Tree> tree, Tree::Load(services_, name, record, nullptr));
  Receipt receipt;
  receipt.set_kind(Receipt::KIND_CREATE);
  *receipt.mutable_config() = record.config();
  storage::Batch batch;
  batch.PutTree(name, record);
  batch.RequireFormat(FirstFormatWith(config.space.metric));
  receipts.Add(context, receipt);
  receipts.Finish(batch);
  RETURN_IF_ERROR(store_->Commit(batch));

  const std::lock_guard lock(trees_mutex_);
  trees_.emplace(name, std::move(tree));
  return config;
}

absl::Status Catalog::CheckRoomFor(const std::string& name) const {
  const std::lock_guard lock(trees_mutex_);
  if (trees_.contains(name) || trees_.size() < max_trees_) return absl::OkStatus();
  return Error(kAtCapacity, fmt::format("the server holds its --max-trees of {}", max_trees_),
               {{"limit", "max-trees"}});
}

absl::Status Catalog::Drop(const std::string& name, const WriteContext& context) {
  store_->MakeRoomToDelete();
  const NameLock naming(*this, name);
  Receipts receipts(*store_, storage::NameReceiptPrefix(name));
  ASSIGN_OR_RETURN(const auto earlier, receipts.Find(context, Receipt::KIND_DROP));
  if (earlier) return absl::OkStatus();
  const Entry tree = Find(name);
  if (absl::IsNotFound(tree.status())) return tree.status();

  Receipt receipt;
  receipt.set_kind(Receipt::KIND_DROP);
  storage::Batch removal;
  removal.DropTree(name);
  receipts.Add(context, receipt);
  receipts.Finish(removal);
  RETURN_IF_ERROR(tree.ok() ? (*tree)->Drop(removal, context.stop) : DropDamaged(name, removal));

  const std::lock_guard lock(trees_mutex_);
  trees_.erase(name);
  return absl::OkStatus();
}

absl::Status Catalog::DropDamaged(const std::string& name, const storage::Batch& removal) {
  ASSIGN_OR_RETURN(const std::vector<storage::StoredTree> stored, store_->ReadTrees());
  RETURN_IF_ERROR(store_->Commit(removal));
  for (const auto& [other, record] : stored) {
    if (other != name || !record) continue;  // Without a record, the next start sweeps up.
    const uint64_t uid = record->uid();
    for (const storage::SegmentRecord& segment : record->segments())
      store_->DeleteSegment(uid, segment);
    store_->DeleteReceipts(storage::TreeReceiptPrefix(uid));
  }
  return absl::OkStatus();
}

Catalog::Entry Catalog::Find(std::string_view name) const {
  const std::lock_guard lock(trees_mutex_);
  const auto found = trees_.find(name);
  return found == trees_.end() ? TreeNotFound(name) : found->second;
}

std::vector<std::pair<std::string, Catalog::Entry>> Catalog::List(std::string_view after,
                                                                  size_t count) const {
  const std::lock_guard lock(trees_mutex_);
  std::vector<std::pair<std::string, Entry>> page;
  for (auto tree = trees_.upper_bound(after); tree != trees_.end() && page.size() < count; ++tree)
    page.emplace_back(*tree);
  return page;
}

absl::Status Catalog::CheckUndamaged() const {
  const std::lock_guard lock(trees_mutex_);
  for (const auto& [name, tree] : trees_) RETURN_IF_ERROR(tree.status());
  return absl::OkStatus();
}

}  // namespace farpoint
