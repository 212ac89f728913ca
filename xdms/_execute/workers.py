"""What the workers of a cluster have installed."""

from importlib.util import find_spec

from . import cluster


def workers_have(module: str) -> bool:
    """Whether all workers of the current client can find `module`. True if none can be asked."""
    client = cluster.client()
    if client is None or client.asynchronous:
        return True
    # A lambda travels by value, so the answer does not depend on importing anything of ours.
    found = client.run(lambda: find_spec(module) is not None, on_error="ignore")
    return all(found.values())
