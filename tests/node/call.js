// Calls a server with nothing but the .proto files: node call.js HOST:PORT PROTO_FOLDER
const { promisify } = require("node:util");
const grpc = require("@grpc/grpc-js");
const loader = require("@grpc/proto-loader");

async function main(address, folder) {
  const files = loader.loadSync("farpoint/v1/service.proto", { includeDirs: [folder], longs: String });
  const { FarpointService } = grpc.loadPackageDefinition(files).farpoint.v1;
  const stub = new FarpointService(address, grpc.credentials.createInsecure(), { "grpc.enable_http_proxy": 0 });
  const call = (method, request) => promisify(stub[method]).call(stub, request);

  await call("CreateTree", { tree: "node", config: { metric: "METRIC_EUCLIDEAN", dimension: 1 } });
  await call("UpsertPoints", { tree: "node", points: { coordinates: [0, 1, 4, 10], dimension: 1 } });
  const [nearest] = await stub.Nearest({ tree: "node", queries: { coordinates: [5] }, k: 2 }).toArray();
  const [kcenter] = await stub.KCenter({ tree: "node", k: 2 }).toArray();
  const failure = await call("GetTree", { tree: "missing" }).catch((error) => error);
  console.log(JSON.stringify({
    nearest: nearest.neighbors.ids.uints,
    radius: kcenter.radius,
    reason: failure.metadata.get("farpoint-reason"),
  }));
  stub.close();
}

main(...process.argv.slice(2));
