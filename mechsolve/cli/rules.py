"""Commands that play a given rule, or none, in a market."""

import mechsolve
from mechsolve.cli.command import Job, StudyReply, command, exit_status, pair_of_names, progress
from mechsolve.cli.markets import Merge


@command
def bertrand(job: Job, merge: Merge = None) -> StudyReply:
    """Compare the optimal algorithm with the market that has none."""
    instance = job.load()
    with progress("competing"):
        result = mechsolve.bertrand(
            instance, merge=pair_of_names(merge) if merge else None, out=job.folder, **job.solving
        )
    markets = [result, result["before"]] if merge else [result]
    status = exit_status([own["algorithm"] for own in markets])
    if not all(own["verified"] for own in markets):
        status = 3 if any(own["timed_out"] for own in markets) else 1

    return StudyReply(result, status, job.folder)
