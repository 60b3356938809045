"""Commands that start from a result folder: verify and inspect."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from mechsolve.cli.command import StudyReply, command, progress

Folder = Annotated[Path, Argument(metavar="DIR", help="A folder that `mechsolve solve` wrote.")]


@command
def verify(folder: Folder) -> StudyReply:
    """Replay a saved rule from its folder alone."""
    from mechsolve.studies import verification

    with progress("playing"):
        result = verification.verify(folder)
    return StudyReply(result, 0 if result["verified"] else 1)


@command
def inspect(
    folder: Folder,
    seller: Annotated[str | None, Option(metavar="NAME", help="Show only this seller.")] = None,
    family: Annotated[str | None, Option(metavar="NAME", help="Show only this family, such as obedience.")] = None,
    ranges: Annotated[bool, Option(help="Solve again for the range of BS and SS over all optima.")] = True,
) -> StudyReply:
    """Explain which constraints bind, and what they cost."""
    from mechsolve.studies import inspection

    with progress("inspecting"):
        return StudyReply(inspection.inspect(folder, seller=seller, family=family, ranges=ranges))
