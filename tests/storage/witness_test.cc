// Damage that RocksDB would take for the trace of a crash.
#include "base/files.h"
#include "tests/support/store_fixture.h"

namespace farpoint::test {
namespace {

namespace fs = std::filesystem;

class WitnessTest : public StoreFixture {
 protected:
  using Harm = std::function<void(const fs::path&)>;

  // Spreads points over two table files and the log, with enough small commits to pad that.
  void Fill() {
    Create("T", kCubeConfig);
    for (uint64_t first = 0; first < 1200; first += 600) {
      Ok(api().UpsertPoints(UniformBatch("T", kCube, first, 600, random_)));
      Ok(api().catalog().store().Checkpoint(folder_.path() / fmt::format("flushed{}", first)));
    }
    for (uint64_t id = 1200; id < 1220; ++id)
      Ok(api().UpsertPoints(UniformBatch("T", kCube, id, 1, random_)));
  }

  static std::map<std::string, std::string> FilesOf(const fs::path& folder) {
    std::map<std::string, std::string> files;
    for (const auto& file : fs::directory_iterator(folder))
      files[file.path().filename()] = ReadFile(file.path()).value_or("");
    return files;
  }

  // Removing, cutting and flipping. The flips reach every byte of a short file in a long run.
  std::vector<Harm> HarmsFor(const std::string& content) {
    std::vector<Harm> harms{[](const fs::path& path) { fs::remove(path); },
                            [](const fs::path& path) { fs::resize_file(path, 0); }};
    const size_t size = content.find_last_not_of('\0') + 1;
    for (int round = 0; round < Rounds(12) && size > 0; ++round) {
      const size_t at = round == 0 ? size - 1 : Below(random_, size);
      harms.emplace_back([at](const fs::path& path) { fs::resize_file(path, at); });
      harms.emplace_back([at](const fs::path& path) { FlipBit(path, at); });
    }
    return harms;
  }

  // Starts on copies of a data folder, each with one harm to one file.
  void ExpectAllDataOrAnError(const fs::path& original, const Model& expected) {
    for (const auto& [name, content] : FilesOf(original / "db")) {
      for (const Harm& harm : HarmsFor(content)) {
        SCOPED_TRACE(name);
        fs::remove_all(folder_.path() / "harmed");
        MoveToCopyOf(original, "harmed");
        const fs::path files = catalog_options_.store.database_dir();
        harm(files / name);
        const auto before = FilesOf(files);
        const auto backend = LocalBackend::Open(catalog_options_);
        if (backend.ok() && (*backend)->GetTree(Text{"tree: 'T'"}).ok()) {
          ASSERT_TRUE(Observe(**backend) == expected);
        } else if (backend.ok()) {
          ASSERT_TRUE(Fails((*backend)->GetTree(Text{"tree: 'T'"}), kDataDamaged));
        } else if (!name.ends_with(".sst")) {
          ASSERT_TRUE(FilesOf(files) == before) << backend.status();
        }
      }
    }
  }
};

TEST_F(WitnessTest, AfterAStopAnyHarmToAFileLeavesAllDataOrAnError) {
  Fill();
  const Model expected = Observe(api());
  Close();
  ExpectAllDataOrAnError(fs::path(catalog_options_.store.data_dir), expected);
}

TEST_F(WitnessTest, AfterAKillAnyHarmToAFileLeavesAllDataOrAnError) {
  Fill();
  const Model expected = Observe(api());
  MoveToCopyOf(fs::path(catalog_options_.store.data_dir), "killed");
  ExpectAllDataOrAnError(fs::path(catalog_options_.store.data_dir), expected);
}

TEST_F(WitnessTest, ASalvageOpensAStoreThatIsBehindAndKeepsItsFiles) {
  Fill();
  Close();
  const fs::path files = catalog_options_.store.database_dir();
  const std::string name = FilesOf(files).lower_bound("MANIFEST")->first;
  fs::resize_file(files / name, fs::file_size(files / name) - 120);
  const auto before = FilesOf(files);
  EXPECT_TRUE(Fails(TryOpen(), kDataDamaged, "db/" + name + " has "));
  catalog_options_.store.salvage = true;
  EXPECT_EQ(Describe("T").point_count(), 1200);
  Close();
  catalog_options_.store.salvage = false;
  EXPECT_EQ(Describe("T").point_count(), 1200);
  int copies = 0;
  for (const auto& folder : fs::directory_iterator(files.parent_path()))
    copies +=
        folder.is_directory() && folder.path() != files && FilesOf(folder.path() / "db") == before
            ? 1
            : 0;
  EXPECT_EQ(copies, 1);
}

TEST_F(WitnessTest, DamageInsideTheLogStopsTheStartUnlessSalvaged) {
  Create("T", kCubeConfig);
  for (int batch = 0; batch < 10; ++batch)
    Ok(api().UpsertPoints(UniformBatch("T", kCube, batch * 1000UL, 1000, random_)));
  MoveToCopyOf(fs::path(catalog_options_.store.data_dir), "crashed");
  FlipBit(Largest(".log"), fs::file_size(Largest(".log")) * 11 / 20);
  EXPECT_TRUE(Fails(TryOpen(), kDataDamaged, "cannot open the store"));
  catalog_options_.store.salvage = true;
  EXPECT_EQ(Observe(api()).at("T").points.size(), 5000);
}

TEST_F(WitnessTest, AStoreThatAnOlderServerOpenedMeanwhileStarts) {
  Fill();
  const Model expected = Observe(api());
  MoveToCopyOf(fs::path(catalog_options_.store.data_dir), "killed");
  ASSERT_TRUE(OpenRaw()->Put({}, "unknown", "").ok());
  EXPECT_TRUE(Observe(api()) == expected);
}

TEST_F(WitnessTest, ACheckpointDuringSmallWritesHoldsNoPaddingAndOpens) {
  Fill();
  ASSERT_EQ(fs::file_size(Largest(".log")), 256 << 10);
  storage::Store& store = api().catalog().store();
  const std::jthread writing([&](const std::stop_token& stop) {
    while (!stop.stop_requested()) Ok(api().UpsertPoints(UniformBatch("T", kCube, 0, 1, random_)));
  });
  for (int round = 0; round < 10; ++round) {
    const storage::StoreOptions copy{folder_.path() / std::to_string(round)};
    fs::create_directory(copy.data_dir);
    Ok(store.Checkpoint(copy.database_dir()));
    for (const auto& [name, content] : FilesOf(copy.database_dir()))
      EXPECT_FALSE(content.ends_with(std::string(1000, 0))) << name;
    EXPECT_EQ(Observe(*Ok(LocalBackend::Open({.store = copy}))).at("T").points.size(), 1220);
  }
}

}  // namespace
}  // namespace farpoint::test
