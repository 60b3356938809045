"""What the solve command prints."""

from mechsolve.results.study import Study


class SolveSummary(Study):
    """A solution's summary, with the payoffs `before` a merger if there was one."""

    topic = "solve_summary"
