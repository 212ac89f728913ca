"""Reach the sums of the paper's test, which are not in its result."""

from xdms._paper import moments, scan


def examine(block, clock, options):
    """Return the `PaperEvidence` of a block that holds whole series, by running both passes."""
    plan = scan.make_plan(moments.measure(block, options, len(block.values)), block, clock, options)
    return scan.conclude(plan, scan.advance(plan, None, block, options))
