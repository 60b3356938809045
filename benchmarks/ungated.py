"""One seller whose buyer's obedience binds: without the gate, and under a seller-aligned objective."""

from collections.abc import Iterator

import mechsolve
from benchmarks.timing import Row, in_sorts, sound, timed


def no_gate() -> Iterator[Row]:
    instance = mechsolve.load("no_gate", {"grid.costs": 1_000, "grid.values": 1_000})
    seconds, solution = timed(lambda: mechsolve.solve(instance), 3)
    # The full LP gives 0.13727641 on this grid, and with the gate W tends to 3/20.
    with_gate = solution.to_dict()["gatekeeping"]["with_gate"]
    correct = sound(solution) and abs(solution.objective - 0.13727641) < 1e-7 and abs(with_gate - 0.15) < 1e-5
    yield in_sorts("no gate, 1,000 cells", seconds, 6, correct)


def seller_optimal() -> Iterator[Row]:
    changes = {"grid.costs": 2_000, "grid.values": 2_000, "gatekeeping": True, "objective.lambda": 1}
    instance = mechsolve.load("no_gate", changes)
    seconds, solution = timed(lambda: mechsolve.solve(instance))
    # She can be given all of the efficient surplus, E[v²]/2 = 3/10.
    yield in_sorts(
        "one seller, λ = 1, 2,000 cells", seconds, 20, sound(solution) and abs(solution.objective - 0.3) < 1e-6
    )


CASES = (no_gate, seller_optimal)
