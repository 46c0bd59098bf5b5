"""Callers that have only the .proto files, or only reflection; and the API's own rules."""
import json

from harness import NODE_MODULES, ROOT, output_of

BUF = NODE_MODULES / ".bin" / "buf"
PROTO = ROOT / "proto"


def test_node(shared_server):
    output = output_of("node", ROOT / "tests" / "node" / "call.js", shared_server.address, PROTO,
                       env={"NODE_PATH": str(NODE_MODULES)})
    assert json.loads(output) == {"nearest": ["2", "1"], "radius": 4, "reason": ["TREE_NOT_FOUND"]}


def test_buf_curl(shared_server, client, tree):
    def curl(method, request):
        return json.loads(output_of(
            BUF, "curl", "--protocol", "grpc", "--http2-prior-knowledge", "-d", json.dumps(request),
            f"http://{shared_server.address}/{method}"))

    client.create_tree(tree, "euclidean", 1).upsert([0, 1, 4, 10])
    assert curl("farpoint.v1.FarpointService/KCenter", {"tree": tree, "k": 2})["radius"] == 4
    assert curl("grpc.health.v1.Health/Check", {}) == {"status": "SERVING"}


def test_the_python_client_has_the_current_api(tmp_path):
    output_of(BUF, "build", "--exclude-source-info", "--as-file-descriptor-set",
              "-o", tmp_path / "api.binpb", cwd=PROTO)
    committed = ROOT / "client" / "python" / "farpoint" / "api.binpb"
    assert (tmp_path / "api.binpb").read_bytes() == committed.read_bytes(), "run ./dev lint --fix"
