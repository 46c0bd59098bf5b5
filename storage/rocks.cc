#include "storage/rocks.h"

#include <rocksdb/env.h>
#include <rocksdb/filter_policy.h>
#include <rocksdb/table.h>
#include <spdlog/spdlog.h>

#include <array>
#include <cerrno>
#include <cstdarg>
#include <cstdio>
#include <memory>
#include <system_error>

#include "absl/strings/match.h"
#include "base/errors.h"
#include "storage/hashed_memtable.h"

namespace farpoint::storage {
namespace {

// Sends RocksDB's errors to the server's log, instead of to a file on a disk that may be full.
class LogAdapter final : public rocksdb::Logger {
 public:
  LogAdapter() : rocksdb::Logger(rocksdb::InfoLogLevel::ERROR_LEVEL) {}

  void Logv(const char* /*format*/, va_list /*arguments*/) override {}
  void Logv(rocksdb::InfoLogLevel level, const char* format, va_list arguments) override {
    if (level != rocksdb::InfoLogLevel::ERROR_LEVEL && level != rocksdb::InfoLogLevel::FATAL_LEVEL)
      return;
    std::array<char, 1024> line{};
    if (std::vsnprintf(line.data(), line.size(), format, arguments) > 0)
      spdlog::warn("RocksDB: {}", line.data());
  }
};

}  // namespace

rocksdb::Options RocksOptions(const StoreOptions& store) {
  rocksdb::Options options;
  if (store.env != nullptr) options.env = store.env;
  options.info_log = std::make_shared<LogAdapter>();
  options.stats_dump_period_sec = options.stats_persist_period_sec = 0;

  // Turns off RocksDB's automatic resumption. Database recovers from errors itself, because it must
  // also undo the write that failed.
  options.max_bgerror_resume_count = 0;
  options.allow_fallocate = false;
  options.db_host_id = "";  // Keeps the host name out of the table files.
  options.max_open_files = 512;

  // Compression is off, because coordinates hardly compress.
  options.compression = rocksdb::kNoCompression;
  options.write_buffer_size = store.write_buffer_bytes;
  // RocksDB's defaults, in units of our largest buffer. DiskReserve counts on these proportions.
  options.target_file_size_base = 2 * store.write_buffer_bytes;
  options.max_bytes_for_level_base = 8 * store.write_buffer_bytes;
  options.max_compaction_bytes = 24 * store.write_buffer_bytes;
  UseHashedMemtables(options);
  options.level_compaction_dynamic_level_bytes = true;
  options.level0_file_num_compaction_trigger = 8;
  rocksdb::BlockBasedTableOptions table;
  // There is no block cache: queries never read the store, and a cache would hide damage on the
  // disk from VerifyTree.
  table.no_block_cache = true;
  // End a block before a value that would overfill it. Otherwise the last receipts of a file share
  // one with a chunk, and looking for a receipt there reads a megabyte.
  table.block_size_deviation = 99;
  // Filters speed up looking for a receipt, which usually does not exist. Each file whose filter
  // errs costs a read, so they err only once in 700. Fresh files get Bloom filters, which are
  // quicker to build, and the others Ribbon filters, which take 10 bits a key.
  table.filter_policy.reset(rocksdb::NewRibbonFilterPolicy(/*bloom_equivalent_bits_per_key=*/14,
                                                           /*bloom_before_level=*/1));
  options.table_factory.reset(rocksdb::NewBlockBasedTableFactory(table));
  return options;
}

absl::Status Translate(const rocksdb::Status& status) {
  if (status.ok()) return absl::OkStatus();
  const std::string text = status.ToString();
  // Only some of RocksDB's paths keep the subcode, and none has one for a quota.
  if (status.IsNoSpace() || status.IsCompactionTooLarge() ||
      absl::StrContains(text, std::generic_category().message(ENOSPC)) ||
      absl::StrContains(text, std::generic_category().message(EDQUOT)))
    return Error(kDiskFull, "the disk is full (" + text + ")");
  return Error(status.IsCorruption() ? kDataDamaged : kStorageFailed, text);
}

}  // namespace farpoint::storage
