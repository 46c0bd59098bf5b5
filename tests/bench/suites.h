// Each suite fills one or more tables. docs/performance.md describes the workloads.
#pragma once

#include "tests/bench/clouds.h"

namespace farpoint::bench {

void SearchSuite(const Datasets& datasets);
void OrderSuite(const Datasets& datasets);
void EmbeddingsSuite(const Datasets& datasets);
void FingerprintsSuite(const Datasets& datasets);
void DimensionsSuite(const Datasets& datasets);
void ScanSuite(const Datasets& datasets);
void ServerSuite(const Datasets& datasets);
void WritesSuite(const Datasets& datasets);
void LiveSuite(const Datasets& datasets);
void ScaleSuite(const Datasets& datasets);
void PaperSuite(const Datasets& datasets);
void JobsSuite(const Datasets& datasets);
void PythonSuite(const Datasets& datasets);
void ClusterSuite(const Datasets& datasets);
void SoakSuite(const Datasets& datasets);

}  // namespace farpoint::bench
