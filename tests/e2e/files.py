"""Makes the bytes of small files, and loads them."""
import io
import json

import numpy as np


def lines(records):
    return "".join(json.dumps(record, ensure_ascii=False) + "\n" for record in records)


def npy(array):
    file = io.BytesIO()
    np.save(file, array)
    return file.getvalue()


def short_names(value):
    """For pytest's `ids`."""
    return value if isinstance(value, str) and len(value) < 20 else ""


class Loader:
    """Loads a file into a new tree."""

    def __init__(self, cli, client, tree, folder):
        self.cli, self.client, self.tree, self.folder = cli, client, tree, folder

    def command(self, name, content, metric, *flags):
        path = self.folder / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return ["load", self.tree, path, "--create", "--metric", metric, *flags]

    def __call__(self, *arguments):
        """Returns the tree's rows."""
        self.cli(*self.command(*arguments))
        return self.client.tree(self.tree).scan()

    def fails(self, *arguments):
        return self.cli.fails(*self.command(*arguments))
