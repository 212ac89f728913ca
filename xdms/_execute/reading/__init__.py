"""Bring the input's chunks to the tasks that use them, without letting dask hold them all.

Start at `reader`. A pass gives the `Reader` a *request* for each of its tasks, which names the
chunks that this task, the *consumer*, will take. The input is itself a graph of tasks, and `source`
sorts those by the requests that need them. Those that one request needs run inside its consumer
(`private`). Those that several need are copied (`shared`), and start a few at a time (`waves`).
"""
