"""Terminal screens for the results of studies."""

import itertools
from typing import Any

from rich.console import Group

from mechsolve.report.solution import PAYOFF_LABELS, equilibrium_verdict
from mechsolve.report.terminal import amount, page, plain, table, verdict

Result = dict[str, Any]
_MOST_ROWS = 24


def _capped(
    header: list[str], rows: list[Any], left: int, more: str = "use --json, or a filter", most: int = _MOST_ROWS
) -> list[Any]:
    return [table(header, rows[:most], left), f"and {len(rows) - most} more; {more}" if len(rows) > most else None]


def verification(result: Result) -> Group:
    lines = [verdict(False, f"REJECTED: {problem}.") for problem in result["problems"]]
    if result["objective"] is None:
        return page(lines)
    if result["verified"] or not result["equilibrium"]["verified"]:
        lines.append(verdict(result["verified"], equilibrium_verdict(result["equilibrium"])))
    payoffs = [(label, result[key]) for key, label in PAYOFF_LABELS.items() if key in result]
    scale = result["equilibrium"]["tolerance"] * 1e7
    return page(
        table(["", ""], payoffs, scale=scale), lines, "The folder is as it was saved." if result["verified"] else None
    )


def inspection(result: Result) -> Group:
    def who(row: Result) -> str:
        return row["seller"] if row["signal"] is None else f"{row['seller']}, signal {amount(row['signal'], digits=4)}"

    def costs(first: Result, last: Result) -> str:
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
        _capped(["binding for", "family", "types", "costs", "top shadow price"], binding, 2)
        if binding
        else "No constraint binds.",
        _capped(["seller", "what", "types", "costs", "probability"], runs, 2)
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


def _optima(optima: Result | None) -> str:
    if optima is None:
        return "The range of payoffs over all optima was not computed."
    if optima["unique"]:
        return "All optima give the same BS and SS."
    scale = max(optima["buyer_surplus"][1], optima["seller_surplus"][1])
    ends = [dict.fromkeys(amount(end, scale) for end in optima[key]) for key in ("buyer_surplus", "seller_surplus")]
    spans = [("is " if len(own) == 1 else "ranges from ") + " to ".join(own) for own in ends]
    lead = "The optimum is not unique:" if optima["unique"] is False else "Among solutions found within the gap,"
    return f"{lead} BS {spans[0]}, and SS {spans[1]}."


def convergence(result: Result) -> Group:
    def brief(value: float | None) -> str:
        return "-" if value is None else f"{value:.2e}" if value else "0"

    blocks = []
    for scheme, found in result["schemes"].items():
        rows = [
            (
                r["grid"],
                amount(r["objective"], digits=9),
                r["buyer_surplus"],
                r["seller_surplus"],
                *map(brief, (r["true_error"], r["price_error"], r["equivalence_gap"])),
            )
            for r in result["rows"]
            if r["scheme"] == scheme
        ]
        line = found["verdict"] if found["order"] is None else f"Observed order {found['order']:.2f}."
        if found["limit"] is not None:
            line += (
                f" Limit {amount(found['limit'], digits=10)}, with an estimated error of {found['error_estimate']:.1g}."
            )
        blocks.append(
            [
                table(
                    [scheme, "W", "BS", "SS", "true error", "price error", "mech. gap"],
                    rows,
                    0,
                    abs(result["rows"][0]["objective"]),
                ),
                line,
            ]
        )
    truth = result["true_objective"]
    return page(
        plain(result["name"], "bold"),
        *blocks,
        None if truth is None else f"The virtual-cost formula gives {amount(truth, digits=6)} by quadrature.",
        _unverified(result["rows"]),
    )


def _unverified(rows: list[Result]) -> list[Any]:
    solved = [row for row in rows if row["status"] != "failed"]
    counts = {
        "did not verify": sum(not row["verified"] for row in solved),
        "stopped early": sum(row["status"] != "optimal" for row in solved),
    }
    return [verdict(False, f"{count} of {len(rows)} solves {what}.") for what, count in counts.items() if count]


def sweep(result: Result) -> Group:
    columns = {"objective": "W", "buyer_surplus": "BS", "seller_surplus": "SS", "mechanism": "mechanism"}
    rows, varied = result["rows"], result["varied"]
    if any("ratio" in row for row in rows):
        columns |= {"bertrand_objective": "Bertrand W", "ratio": "ratio"}
    scale = max(abs(row["total_surplus"] or 0) for row in rows)
    shown = [[*(row[key] for key in varied), *(amount(row.get(key), scale) for key in columns)] for row in rows]
    failures = [
        verdict(False, f"Failed at {', '.join(f'{key} = {row[key]}' for key in varied)}: {row['error']}")
        for row in rows
        if row["error"]
    ]
    unsettled = sum(row.get("bertrand_verified") is False for row in rows)
    return page(
        plain(result["name"], "bold"),
        _capped([*varied, *columns.values()], shown, 0, "see sweep.csv", 50),
        [
            f"{len(rows)} points, of which {result['reused']} were reused and {result['failed']} failed.",
            *failures[:5],
            *_unverified(rows),
            f"At {unsettled} points no pure Bertrand equilibrium was found, so they have no ratio."
            if unsettled
            else None,
        ],
    )


def frontier(result: Result) -> Group:
    corners = [
        (f"{name}: {label}", *max(result[name], key=key))
        for name in ("algorithms", "mechanisms")
        for label, key in (("best for the buyer", lambda p: p), ("best for sellers", lambda p: p[::-1]))
    ]
    if result["bertrand"]:
        corners.append(("no algorithm (Bertrand)", *result["bertrand"]))
    coincide = result["wedge"] <= result["tolerance"]
    return page(
        plain(result["name"], "bold"),
        table(["", "BS", "SS"], corners),
        [
            f"Both polygons are within {result['error']:.2g} of the sets on this grid.",
            "The two sets coincide to that tolerance."
            if coincide
            else f"Mechanisms reach up to {result['wedge']:.3g} beyond algorithms.",
            None if result["bertrand"] else "No Bertrand point is marked; `mechsolve bertrand` says why.",
            None
            if result["status"] == "optimal"
            else verdict(False, "Stopped early: the sets are not traced to the tolerance."),
        ],
    )


def bertrand(result: Result) -> Group:
    sides = {"Bertrand": result, "algorithm": result["algorithm"]}
    if before := result.get("before"):
        sides = {
            "Bertrand before": before,
            "after": result,
            "algorithm before": before["algorithm"],
            "after ": result["algorithm"],
        }
    labels = PAYOFF_LABELS | {"mean_price": "mean price paid"}
    changes = [
        (
            name,
            f"{change['probability']:.1%}",
            amount(change["mean_cost"], digits=3),
            amount(change["mean_value"], digits=3),
        )
        for name in ("added", "removed", "redirected")
        for change in [result["trades"][name]]
    ]
    digits = ".2g" if result["verified"] else ".4g"  # a near miss must not round to the tolerance
    regret, tolerance = (format(result[key], digits) for key in ("seller_regret", "tolerance"))
    gain = f"a seller can gain {regret} by deviating (tolerance {tolerance})"
    failure = "Time ran out before an equilibrium was found" if result["timed_out"] else "No pure equilibrium was found"
    missing = f"{failure}: the Bertrand column shows the closest prices, at which {gain}."
    return page(
        [plain(result["name"], "bold"), f"Merger of {' and '.join(result['merged'])}" if before else None],
        table(
            ["", *sides],
            [(label, *(side[key] for side in sides.values())) for key, label in labels.items()],
            scale=result["tolerance"] * 1e4,
        ),
        table(["trades the algorithm has", "probability", "mean cost", "mean value"], changes),
        [
            verdict(result["verified"], f"Bertrand equilibrium verified: {gain}." if result["verified"] else missing),
            verdict(False, "No pure equilibrium was found before the merger.")
            if before and not before["verified"]
            else None,
            *_unverified([side for side in sides.values() if "status" in side]),
        ],
    )


def segmentation(result: Result) -> Group:
    sides = [result["structure"], result["against"]]
    rows = [(label, *(side[key] for side in sides)) for key, label in PAYOFF_LABELS.items()]
    rows += [
        (f"price paid: {key.replace('_', ' ')}", *(side["transaction_prices"][key] for side in sides))
        for key in ("mean", "standard_deviation")
    ]
    if sides[0]["myopic"]:
        rows += [
            (f"myopic {PAYOFF_LABELS[key]}", *(side["myopic"][key] for side in sides))
            for key in ("buyer_surplus", "seller_surplus")
        ]
    violation = max(result["buyer_spread_violation"], result["type_spread_violation"])
    spread = f"Neither's prices are a mean-preserving spread of the other's (off by {violation:.3g})."
    if result["spread"]:
        spread = "These signals' prices are a mean-preserving spread of the others'."
    elif result["reverse_spread"]:
        spread = "The others' prices are a mean-preserving spread of these signals'."
    return page(
        plain(result["name"], "bold"),
        table(["", "these signals", "against"], rows, scale=result["tolerance"] * 1e6),
        [
            "Payoffs are the same, for the buyer and for every cost type."
            if result["neutral"]
            else f"Payoffs differ by up to {result['payoff_difference']:.3g}.",
            spread,
            *_unverified(sides),
        ],
    )


def paper(result: Result) -> Group:
    claims = result["claims"]
    rows = [
        (
            c["claim"],
            c["statement"],
            c["expected"],
            c["computed"],
            f"{c['tolerance']:g}",
            "holds" if c["holds"] else "FAILS",
        )
        for c in claims
    ]
    failed = [claim for claim in claims if not claim["holds"]]
    return page(
        table(["result", "statement", "expected", "computed", "tol.", ""], rows, 2),
        [
            *(verdict(False, f"{claim['claim']}: {claim['problem']}") for claim in failed if claim["problem"]),
            verdict(not failed, f"{len(claims) - len(failed)} of {len(claims)} rows hold."),
        ],
    )
