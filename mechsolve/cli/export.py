"""The export command."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import mechsolve
from mechsolve.cli.command import Job, Reply, command


@command
def export(
    job: Job,
    file: Annotated[Path, Argument(metavar="FILE", help="Ends in .lp or .mps.")],
    mechanism: Annotated[bool, Option("--mechanism", help="Export the LP without obedience.")] = False,
) -> Reply:
    """Write the full LP, with readable names, for another solver."""
    written = mechsolve.export(job.load(), job.out / file if job.out else file, obedience=not mechanism)
    return Reply(written, lambda data: "Wrote {file}: {rows:,} rows and {columns:,} columns.".format(**data))
