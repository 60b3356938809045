"""Without the gate, the buyer obeys "do not buy" only if sales go to the highest values."""

from dataclasses import replace

import numpy as np

from mechsolve.grid.mechanism import Mechanism, StateTable, expectations
from mechsolve.lp.answer import Answer
from mechsolve.lp.program import Goal, Program


def as_upper_tails(program: Program, goal: Goal, answer: Answer) -> Answer:
    """The same Q and T, delivered to the highest values. V can only rise, so every row still holds."""
    seller, t = program.grid.sellers[0], program.types
    order = np.argsort(-seller.value)
    higher = np.empty(len(order))
    higher[order] = np.append(0, np.cumsum(seller.weight[order])[:-1])
    table = StateTable(np.clip((answer.x[t.Q] - higher[:, None]) / seller.weight[:, None], 0, 1)[:, :, None])
    x = np.concatenate([*expectations(program.grid, table, 0), answer.x[None, t.T]]).ravel()
    return replace(answer, mechanism=Mechanism(table, t.interim(x)), x=x, value=float(program.gains(goal) @ x))
