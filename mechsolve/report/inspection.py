"""The screen and figure of `inspect`."""

import itertools
from typing import Any

from rich.console import Group

from mechsolve.report.terminal import amount, capped, page, plain, table
from mechsolve.results.inspection import Inspection


def screen(result: Inspection) -> Group:
    def who(row: dict[str, Any]) -> str:
        return row["seller"] if row["signal"] is None else f"{row['seller']}, signal {amount(row['signal'], digits=4)}"

    def costs(first: dict[str, Any], last: dict[str, Any]) -> str:
        return " to ".join(dict.fromkeys(amount(end, digits=4) for end in (first["low"], last["high"])))

    binding = []
    for (name, family, binds), members in itertools.groupby(
        result["constraints"], lambda r: (who(r), r["family"], r["binding"])
    ):
        if binds:
            rows = list(members)
            types = "-".join(dict.fromkeys(str(row["type"]) for row in (rows[0], rows[-1])))
            dual = max(row["dual"] for row in rows)
            binding.append((name, family, types, costs(rows[0], rows[-1]), amount(dual, 1.0, 3)))
    slack = {
        family: (
            len(rows),
            sum(row["binding"] for row in rows),
            max(row["slack"] for row in rows),
            max(row["dual"] for row in rows),
        )
        for family in dict.fromkeys(row["family"] for row in result["constraints"])
        if (rows := [row for row in result["constraints"] if row["family"] == family])
    }
    runs = [
        (
            who(run),
            "excluded" if run["price"] is None else f"pool at {amount(run['price'])}",
            f"{run['first']}-{run['last']}",
            costs(run, run),
            f"{run['mass']:.1%}",
        )
        for run in result["pooling"] + result["excluded"]
    ]
    sizes = [
        f"{kind.title()}: " + ", ".join(f"{name} {count}" for name, count in result[kind].items())
        for kind in ("rows", "columns")
    ]
    residuals = ", ".join(f"{name.replace('_', ' ')} {value:.1g}" for name, value in result["residuals"].items())
    cost = result["obedience_cost"]
    return page(
        [
            plain(result["name"], "bold"),
            f"W = {amount(result['objective'], digits=9)}, method {result['method']}, status {result['status']}",
            *sizes,
        ],
        table(
            ["family", "rows", "binding", "most slack", "top shadow price"],
            [(name, *row) for name, row in slack.items()],
            scale=1.0,
        ),
        capped(["binding for", "family", "types", "costs", "top shadow price"], binding, 2)
        if binding
        else "No constraint binds.",
        capped(["seller", "what", "types", "costs", "probability"], runs, 2)
        if runs
        else "No types pool, and none is excluded.",
        [
            None
            if cost is None
            else f"Obedience costs {amount(cost, abs(result['bound']) * 100)} of W, against the best mechanism.",
            _optima(result["optima"]),
            f"Residuals: {residuals}.",
        ],
    )


def _optima(optima: dict[str, Any] | None) -> str:
    if optima is None:
        return "The range of payoffs over all optima was not computed."
    if optima["unique"]:
        return "All optima give the same BS and SS."
    scale = max(optima["buyer_surplus"][1], optima["seller_surplus"][1])
    ends = [dict.fromkeys(amount(end, scale) for end in optima[key]) for key in ("buyer_surplus", "seller_surplus")]
    spans = [("is " if len(own) == 1 else "ranges from ") + " to ".join(own) for own in ends]
    lead = "The optimum is not unique:" if optima["unique"] is False else "Among solutions found within the gap,"
    return f"{lead} BS {spans[0]}, and SS {spans[1]}."
