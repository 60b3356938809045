"""Write the full LP for another solver."""

from pathlib import Path
from typing import Any

from mechsolve.core.errors import InputError
from mechsolve.core.folder import write_file
from mechsolve.grid.discretise import discretise
from mechsolve.lp.export import export_bytes
from mechsolve.lp.program import Goal
from mechsolve.market.instance import Instance
from mechsolve.solving.settings import require_instance


def export(instance: Instance, file: str | Path, *, obedience: bool = True) -> dict[str, Any]:
    """Write the full LP to a .lp or .mps file. Without `obedience` it is the LP over mechanisms."""
    require_instance(instance)
    path = Path(file)
    if path.suffix.lower() not in (".lp", ".mps"):
        raise InputError(f"{path}: the format cannot be told from the name", "End it in .lp or .mps.")
    try:
        content, rows, columns = export_bytes(
            discretise(instance), Goal(instance.objective, obedience), path.suffix.lower()
        )
    except OSError as error:
        raise InputError(f"cannot write {path}: {error}", "Check the free space for temporary files.") from None
    write_file(path, content)
    return {"file": str(path), "rows": rows, "columns": columns}
