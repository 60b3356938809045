"""The result of `frontier`."""

from mechsolve.results.study import Study
from mechsolve.results.views import Rows


class Frontier(Study):
    """The payoffs that algorithms and mechanisms attain, as [BS, SS] vertices. Its table is "vertices"."""

    topic = "frontier"

    name: str
    status: str
    method: str
    tolerance: float
    error: float
    wedge: float
    algorithms: list[list[float]]
    mechanisms: list[list[float]]
    pareto: list[list[float]]
    bertrand: list[float] | None

    def tables(self) -> dict[str, Rows]:
        return {"vertices": self.extras["vertices"]}
