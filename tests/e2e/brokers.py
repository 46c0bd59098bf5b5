"""Real NATS brokers on loopback, and just enough of their protocol to publish and ask."""
import json
import select
import shutil
import socket
import subprocess
import threading
import uuid

from harness import PATIENCE, eventually


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


class Broker:
    def __init__(self, folder, name, *flags):
        self.name = name
        self.port = free_port()
        self.url = f"nats://127.0.0.1:{self.port}"
        self.store = folder / name
        self.command = ["/usr/sbin/nats-server", "--name", name, "--addr", "127.0.0.1", "--port",
                        self.port, "--jetstream", "--store_dir", self.store, *flags]
        self.start()

    def start(self):
        log = self.store.with_suffix(".log")
        with open(log, "w") as output:
            self.process = subprocess.Popen(list(map(str, self.command)), stderr=output)
        eventually(lambda: "Server is ready" in log.read_text())

    def stop(self):
        self.process.terminate()
        self.process.wait()

    def kill(self):
        self.process.kill()
        self.process.wait()

    def snapshot(self):
        self.stop()
        shutil.copytree(self.store, f"{self.store}-snapshot")
        self.start()

    def go_back(self):
        """Forgets all since the snapshot, as after a power loss."""
        self.stop()
        shutil.rmtree(self.store)
        shutil.copytree(f"{self.store}-snapshot", self.store)
        self.start()

    def ask(self, subject, data=b"", headers=None, **login):
        """Returns the reply's JSON, or None if there is none."""
        inbox = f"_INBOX.{uuid.uuid4().hex}"
        greeting = json.dumps({"verbose": False, "headers": bool(headers), **login})
        head = "".join(f"{name}: {value}\r\n" for name, value in (headers or {}).items())
        head = f"NATS/1.0\r\n{head}\r\n" if headers else ""
        publish = f"HPUB {subject} {inbox} {len(head)}" if headers else f"PUB {subject} {inbox}"
        with socket.create_connection(("127.0.0.1", self.port), timeout=2) as connection:
            connection.sendall(f"CONNECT {greeting}\r\nSUB {inbox} 1\r\n{publish} "
                               f"{len(head) + len(data)}\r\n{head}".encode() + data + b"\r\n")
            lines = connection.makefile("rb")
            try:
                header = next(line for line in lines if line.startswith(b"MSG"))
            except TimeoutError:
                return None
            return json.loads(lines.read(int(header.split()[-1])))

    def stream(self, name):
        """What the broker knows of a stream."""
        return eventually(lambda: (reply := self.ask(f"$JS.API.STREAM.INFO.{name}")) and
                          "state" in reply and reply)


def start_cluster(folder):
    routes = [f"nats://127.0.0.1:{free_port()}" for _ in range(3)]
    return [Broker(folder, f"nats{number}", "--cluster_name", "test", "--cluster", route,
                   "--routes", ",".join(routes)) for number, route in enumerate(routes)]


def fatal_relay(broker, budget):
    """Returns a URL that connects one client to the broker, and kills the broker once `budget`
    bytes have come from it. So the broker dies at a known place in the client's work."""
    listener = socket.create_server(("127.0.0.1", 0))
    listener.settimeout(PATIENCE)
    url = f"nats://127.0.0.1:{listener.getsockname()[1]}"

    def carry(left):
        with listener:
            client = listener.accept()[0]
        with client, socket.create_connection(("127.0.0.1", broker.port)) as upstream:
            while left > 0:
                source = select.select([client, upstream], [], [])[0][0]
                if not (data := source.recv(left)):
                    return
                if source is client:
                    upstream.sendall(data)
                else:
                    client.sendall(data)
                    left -= len(data)
            broker.kill()

    threading.Thread(target=carry, args=[budget], daemon=True).start()
    return url
