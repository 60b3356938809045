"""The result of `export`."""

from mechsolve.results.study import Study
from mechsolve.results.views import Rows


class Export(Study):
    """The file that an LP was written to, and the LP's size. Its table is "size"."""

    topic = "export"

    file: str
    rows: int
    columns: int
    objective: str
    notes: list[str]

    def tables(self) -> dict[str, Rows]:
        return {"size": [{key: self[key] for key in ("file", "rows", "columns", "objective")}]}
