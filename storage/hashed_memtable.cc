#include "storage/hashed_memtable.h"

#include <rocksdb/memtablerep.h>
#include <rocksdb/slice_transform.h>
#include <rocksdb/version.h>

#include <memory>

namespace farpoint::storage {
namespace {

static_assert(ROCKSDB_MAJOR * 100 + ROCKSDB_MINOR >= 706,
              "Before RocksDB 7.6, a lookup in its hash table could miss a key during an insert.");

using rocksdb::KeyHandle;
using rocksdb::MemTableRep;

// Pairs two of RocksDB's own tables, which share their entries. Either is slow at the other's job:
// the hash table would build a skip list for a flush, and the vector would sort for each lookup.
class HashedMemtable final : public MemTableRep {
 public:
  HashedMemtable(rocksdb::Allocator* allocator, std::unique_ptr<MemTableRep> hash_table,
                 std::unique_ptr<MemTableRep> vector)
      : MemTableRep(allocator), hash_table_(std::move(hash_table)), vector_(std::move(vector)) {}

  // RocksDB inserts each entry before it allocates the next.
  KeyHandle Allocate(size_t size, char** entry) override {
    KeyHandle node = hash_table_->Allocate(size, entry);
    allocated_ = *entry;
    return node;
  }
  void Insert(KeyHandle node) override {
    hash_table_->Insert(node);
    vector_->Insert(allocated_);  // Its handles are the entries themselves.
  }

  bool Contains(const char* key) const override { return hash_table_->Contains(key); }
  void Get(const rocksdb::LookupKey& key, void* context,
           bool (*on_entry)(void* context, const char* entry)) override {
    hash_table_->Get(key, context, on_entry);
  }
  Iterator* GetIterator(rocksdb::Arena* arena) override { return vector_->GetIterator(arena); }

  void MarkReadOnly() override {
    hash_table_->MarkReadOnly();
    vector_->MarkReadOnly();
  }
  size_t ApproximateMemoryUsage() override {
    return hash_table_->ApproximateMemoryUsage() + vector_->ApproximateMemoryUsage();
  }

 private:
  const std::unique_ptr<MemTableRep> hash_table_;
  const std::unique_ptr<MemTableRep> vector_;
  char* allocated_ = nullptr;
};

class HashedMemtables final : public rocksdb::MemTableRepFactory {
 public:
  explicit HashedMemtables(size_t buckets)
      : hash_tables_(rocksdb::NewHashLinkListRepFactory(buckets, /*huge_page_tlb_size=*/0,
                                                        /*bucket_entries_logging_threshold=*/0)) {}

  const char* Name() const override { return "farpoint.HashedMemtables"; }

  using MemTableRepFactory::CreateMemTableRep;
  MemTableRep* CreateMemTableRep(const MemTableRep::KeyComparator& order,
                                 rocksdb::Allocator* allocator,
                                 const rocksdb::SliceTransform* /*prefix*/,
                                 rocksdb::Logger* logger) override {
    const auto create = [&](MemTableRepFactory& factory) {
      return std::unique_ptr<MemTableRep>(
          factory.CreateMemTableRep(order, allocator, whole_key_.get(), logger));
    };
    return new HashedMemtable(allocator, create(*hash_tables_), create(vectors_));
  }

 private:
  const std::unique_ptr<const rocksdb::SliceTransform> whole_key_{rocksdb::NewNoopTransform()};
  const std::unique_ptr<MemTableRepFactory> hash_tables_;
  rocksdb::VectorRepFactory vectors_;
};

}  // namespace

void UseHashedMemtables(rocksdb::Options& options) {
  constexpr size_t kBytesPerBucket = 128;  // A receipt takes a little less.
  options.memtable_factory =
      std::make_shared<HashedMemtables>(options.write_buffer_size / kBytesPerBucket + 1);
  options.allow_concurrent_memtable_write = false;
}

}  // namespace farpoint::storage
