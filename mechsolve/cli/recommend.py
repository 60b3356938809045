"""The command that applies a saved rule."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from mechsolve.cli.command import Reply, assignments, command, warn
from mechsolve.cli.results import Folder
from mechsolve.core.errors import InputError
from mechsolve.core.printable import printable


@command
def recommend(
    folder: Folder,
    values: Annotated[str | None, Option(metavar="V1,V2", help="The buyer's value for each product.")] = None,
    prices: Annotated[str | None, Option(metavar="P1,P2", help="Each seller's price; inf for no offer.")] = None,
    signals: Annotated[str | None, Option(metavar="S1,S2", help="Each seller's signal, if the rule needs it.")] = None,
    file: Annotated[Path | None, Option(metavar="TABLE", help="Queries in columns value_NAME and price_NAME.")] = None,
    settings: Annotated[
        list[str] | None, Option("--set", metavar="KEY=VALUE", help="How to read it, as in decimal=,")
    ] = None,
) -> Reply:
    """Apply a saved rule. With --file, prints CSV."""
    from mechsolve.rule.file import load_rule

    if (file is None) == (values is None and prices is None) or (values is None) != (prices is None):
        raise InputError("the query is missing, incomplete or given twice", "Give --values and --prices, or --file.")
    rule = load_rule(folder)
    extra: dict[str, Any] = {}
    if file is not None:
        from mechsolve.files.instance import parse_setting
        from mechsolve.files.queries import read_queries

        options = {key: parse_setting(value) for key, value in assignments("--set", settings).items()}
        queries = read_queries(file, rule.sellers, options)
        for note in queries.notes:
            warn(f"Note: {note}")
        shares = rule.recommend(queries.values, queries.prices, queries.signals)
        extra = {"rows": queries.rows, "dropped": queries.dropped}
    else:
        stated = None if signals is None else [part.strip() or None for part in signals.split(",")]
        shares = rule.recommend(_numbers("--values", str(values)), _numbers("--prices", str(prices)), stated)
    nothing = (1 - shares.sum(axis=-1)).clip(0).round(12)
    data = {"sellers": list(rule.sellers), "probabilities": shares.tolist(), "nothing": nothing.tolist()} | extra
    return Reply(data, _one_answer if file is None else _many_answers)


def _numbers(flag: str, given: str) -> list[float]:
    try:
        return [
            float(top) / float(bottom or 1) for top, _, bottom in (part.partition("/") for part in given.split(","))
        ]
    except (ValueError, ZeroDivisionError):
        raise InputError(f"{flag} {given} is not a list of numbers", f"Write it like {flag} 5,5.5.") from None


def _one_answer(data: dict[str, Any]) -> str:
    names = [*map(printable, data["sellers"]), "(nothing)"]
    shares = [*data["probabilities"], data["nothing"]]
    return "\n".join(f"{name:<{max(map(len, names))}}  {share:.6g}" for name, share in zip(names, shares, strict=True))


def _many_answers(data: dict[str, Any]) -> str:
    from mechsolve.files.csv_output import csv_bytes

    header = ["row", *(f"probability_{printable(name)}" for name in data["sellers"]), "nothing"]
    answers = zip(data["rows"], data["probabilities"], data["nothing"], strict=True)
    return (
        csv_bytes([dict(zip(header, [row, *shares, rest], strict=True)) for row, shares, rest in answers])
        .decode()
        .rstrip()
    )
