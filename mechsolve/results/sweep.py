"""The result of `sweep`."""

from mechsolve.results.study import Study
from mechsolve.results.views import Rows


class Sweep(Study):
    """One solve for each combination of some keys. Its table is "rows"."""

    topic = "sweep"

    name: str
    varied: list[str]
    reused: int
    failed: int
    rows: Rows
