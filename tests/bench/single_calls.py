"""Times single-point calls of the Python client beside a bare stub, for the `python` suite.

Usage: single_calls.py HOST:PORT

For an upsert, an update and a search, it prints the processor seconds of the client and of a stub
that is given the same request.
"""
import statistics
import sys
import time
import uuid
from pathlib import Path

import grpc
from google.protobuf import descriptor_pb2, message_factory

PACKAGE = Path(__file__).resolve().parents[2] / "client" / "python"
FILES = descriptor_pb2.FileDescriptorSet.FromString((PACKAGE / "farpoint/api.binpb").read_bytes())
MESSAGES = message_factory.GetMessages(FILES.file)


def stub_of(make, method):
    """Returns a function of a request's fields, as generated code would make it."""
    request, reply = (MESSAGES[f"farpoint.v1.{method}{end}"] for end in ("Request", "Response"))
    stub = make(f"/farpoint.v1.FarpointService/{method}", request.SerializeToString,
                reply.FromString)
    return lambda **fields: stub(request(tree="fleet", **fields))


def processor_seconds(call):
    start = time.process_time()
    for id in range(500):
        call(id)
    return (time.process_time() - start) / 500


def main(address):
    sys.path.insert(0, str(PACKAGE))
    import farpoint

    tree = farpoint.Client(address).create_tree("fleet", "haversine")
    channel = grpc.insecure_channel(address)
    upsert = stub_of(channel.unary_unary, "UpsertPoints")
    update = stub_of(channel.unary_unary, "UpdatePoints")
    nearest = stub_of(channel.unary_stream, "Nearest")

    def place(id):
        return [id / 10, id / 5]

    def move(id):
        return {"ids": {"uints": [id]}, "points": {"coordinates": place(id)},
                "tags": [{"key": "status", "values": ["free"]}], "request_id": uuid.uuid4().hex}

    for ours, bare in [
            (lambda id: tree.upsert(place(id), id, tags={"status": "free"}),
             lambda id: upsert(**move(id))),
            (lambda id: tree.update(id, points=place(id), tags={"status": "free"}),
             lambda id: update(**move(id))),
            (lambda id: tree.nearest(place(id), 10),
             lambda id: list(nearest(queries={"coordinates": place(id)}, k=10)))]:
        rounds = [(processor_seconds(ours), processor_seconds(bare)) for _ in range(7)]
        print(*map(statistics.median, zip(*rounds)))


if __name__ == "__main__":
    main(sys.argv[1])
