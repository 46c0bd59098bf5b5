find_package(RocksDB CONFIG REQUIRED)
pkg_check_modules(xxhash REQUIRED IMPORTED_TARGET libxxhash)

add_library(farpoint_storage backup.cc batch.cc database.cc disk_reserve.cc folder_lock.cc hash.cc
  hashed_memtable.cc padded_logs.cc rocks.cc store.cc witness.cc)
farpoint_generate(farpoint_storage ROOT ${PROJECT_SOURCE_DIR} FILES storage/records.proto)
target_link_libraries(farpoint_storage
  PUBLIC farpoint_base RocksDB::rocksdb-shared spdlog::spdlog
  PRIVATE PkgConfig::xxhash)
