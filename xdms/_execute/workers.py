"""What the workers of a cluster have installed."""

import sys
from importlib.util import find_spec

from .resources import on_worker


def workers_have(module: str) -> bool:
    """Whether all workers of the current client can find `module`. True if none can be asked."""
    if not sys.modules.get("distributed") or on_worker():
        return True
    try:
        client = sys.modules["distributed"].get_client()
    except ValueError:  # there is no client
        return True
    if client.asynchronous:
        return True
    # A lambda travels by value, so the answer does not depend on importing anything of ours.
    found = client.run(lambda: find_spec(module) is not None, on_error="ignore")
    return all(found.values())
