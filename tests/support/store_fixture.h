#pragma once

#include <rocksdb/db.h>
#include <spdlog/spdlog.h>

#include <filesystem>
#include <fstream>

#include "tests/support/api_fixture.h"

namespace farpoint::test {

// The handlers, for tests that tamper with their files.
class StoreFixture : public ApiFixture {
 protected:
  StoreFixture() {
    spdlog::set_level(spdlog::level::off);
    catalog_options_.merge_threads = 0;
  }

  absl::Status TryOpen() const { return LocalBackend::Open(catalog_options_).status(); }

  std::unique_ptr<rocksdb::DB> OpenRaw() {
    Close();
    rocksdb::DB* db = nullptr;
    EXPECT_TRUE(rocksdb::DB::Open({}, catalog_options_.store.database_dir(), &db).ok());
    return std::unique_ptr<rocksdb::DB>(db);
  }

  std::filesystem::path Largest(const std::string& extension) const {
    std::map<uint64_t, std::filesystem::path> files;
    for (const auto& file :
         std::filesystem::directory_iterator(catalog_options_.store.database_dir())) {
      if (file.path().extension() == extension) files[file.file_size()] = file.path();
    }
    return files.rbegin()->second;
  }

  static void FlipBit(const std::filesystem::path& path, uint64_t offset) {
    std::fstream file(path, std::ios::in | std::ios::out | std::ios::binary);
    const int byte = file.seekg(static_cast<std::streamoff>(offset)).get();
    file.seekp(static_cast<std::streamoff>(offset)).put(static_cast<char>(byte ^ 0x10));
  }

  // Goes on in a copy of the data folder. One that is made of an open store is as after a crash.
  void MoveToCopyOf(const std::filesystem::path& original, const std::string& name) {
    catalog_options_.store.data_dir = folder_.path() / name;
    std::filesystem::copy(original, catalog_options_.store.data_dir,
                          std::filesystem::copy_options::recursive);
    Close();
  }
};

}  // namespace farpoint::test
