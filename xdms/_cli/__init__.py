"""The ``xdms`` command. Start at `commands.main`.

the command  arguments, commands, signals
reading      sources, formats (with classic and grib), inputs, joining, companions, saved
writing      reports, outputs, replacing, seals
"""

from .commands import main

__all__ = ["main"]
