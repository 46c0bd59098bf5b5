"""Runs the real programs on loopback, as a user would."""

import csv
import io
import json
import os
import re
import signal
import subprocess
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
BIN = Path(os.environ.get("FARPOINT_TEST_BIN", ROOT / "build" / "bin"))
CITIES = ROOT / "docs" / "data" / "cities.csv"
PATIENCE = 120


def environment(**more):
    clean = {name: value for name, value in os.environ.items() if not name.startswith("FARPOINT_")}
    return {**clean, **more}


def eventually(probe):
    """Returns the first true result of `probe`."""
    deadline = time.monotonic() + PATIENCE
    while not (result := probe()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.01)
    return result


def run(*command, env=None, stdin=b""):
    done = subprocess.run([str(word) for word in command], input=stdin, capture_output=True,
                          env=environment(**(env or {})), timeout=10 * PATIENCE)
    return done.returncode, done.stdout.decode(), done.stderr.decode()


def refused_start(*flags, env=None):
    """The complaint of a farpointd that must not start."""
    status, _, complaint = run(BIN / "farpointd", *flags, env=env)
    assert status in (1, 2), complaint
    return complaint


class Cli:
    """The farpoint command, aimed at one server."""

    def __init__(self, address, **env):
        self.env = {"FARPOINT_SERVER": address, **env}
        self.notes = ""

    def __call__(self, *arguments, stdin=b""):
        status, output, self.notes = run(BIN / "farpoint", *arguments, env=self.env, stdin=stdin)
        assert status == 0, self.notes
        return output

    def json(self, *arguments, **options):
        return json.loads(self(*arguments, "--format", "json", **options))

    def csv(self, *arguments, **options):
        output = self(*arguments, "--format", "csv", **options)
        return list(csv.DictReader(io.StringIO(output, newline="")))

    def fails(self, *arguments, stdin=b""):
        status, _, complaint = run(BIN / "farpoint", *arguments, env=self.env, stdin=stdin)
        assert status in (1, 2), complaint
        return complaint


class Server:
    """A farpointd on a port of its own choice."""

    def __init__(self, data_dir, *flags, env=None, wait=True):
        self.data_dir = data_dir
        self.flags = flags
        self.env = env or {}
        self.start(wait)

    def start(self, wait=True):
        self.log_path = Path(f"{self.data_dir}.log")
        with open(self.log_path, "w") as log:
            self.process = subprocess.Popen(
                [BIN / "farpointd", "--data-dir", self.data_dir, *map(str, self.flags)],
                stderr=log, env=environment(FARPOINT_LISTEN="127.0.0.1:0", **self.env))
        self.address = self.await_log(r"gRPC on ([\w.:]+)")[1]
        self.cli = Cli(self.address)
        if wait:
            self.await_log("serving")

    def log(self):
        return self.log_path.read_text()

    def await_log(self, pattern):
        def probe():
            assert self.process.poll() is None, self.log()
            return re.search(pattern, self.log())
        return eventually(probe)

    def stop(self):
        if self.process.returncode is None:
            self.process.send_signal(signal.SIGTERM)
            assert self.process.wait(PATIENCE) == 0, self.log()

    def restart(self):
        self.stop()
        self.start()
