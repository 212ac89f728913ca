"""Bring the input's chunks to the tasks that use them, without letting dask hold them all.

A pass asks the `Reader` for the chunks of each of its tasks. `source` sorts the input's own tasks
by which of these *requests* need them. Those that one request needs run inside its task
(`private`). Those that several need are copied (`shared`), and start a few at a time (`waves`).
"""
