"""From a document (parsed TOML, or Python objects under the same keys) to an Instance."""

from typing import Any

import numpy as np

from mechsolve.core import limits
from mechsolve.core.arrays import Floats
from mechsolve.core.errors import InputError, suggest
from mechsolve.files import schema
from mechsolve.files.buyers import read_buyers
from mechsolve.files.distribution import Reader
from mechsolve.files.schema import under
from mechsolve.files.table_keys import ColumnKeys
from mechsolve.market.instance import Buyers, GridSettings, Instance, Seller, Signal, Source
from mechsolve.market.objective import Objective

_VALUE_FORMS = ("common", "rows", "file", "correlation")


def interpret(source: Source, default_name: str) -> Instance:
    try:
        return _instance(source, default_name)
    except InputError as error:
        raise InputError(error.cause, error.remedy).at(source.label) from None


def _instance(source: Source, default_name: str) -> Instance:
    stated = source.document.get("format")
    if isinstance(stated, int) and stated > schema.FORMAT:
        raise InputError(f"format {stated} is newer than this release reads ({schema.FORMAT})", "Upgrade mechsolve.")
    keys = schema.read(schema.InstanceKeys, source.document)
    reader = Reader(source.folder)
    with under("objective"):
        objective = _objective({} if keys.objective is None else keys.objective)
    with under("grid"):
        grid = GridSettings(**dict(schema.read(schema.GridKeys, {} if keys.grid is None else keys.grid)))
    with under("values"):
        form = None if keys.values is None else schema.choose_form(schema.require_table(keys.values), _VALUE_FORMS)
    sellers, counts = _sellers(keys.sellers, reader, own_values=form in (None, "correlation"))

    wanted = sorted({seller.signal.column for seller in sellers if seller.signal.column is not None})
    common = buyers = correlation = None
    with under("values"):
        if form == "correlation":
            given = schema.read(schema.CorrelationKeys, keys.values).correlation
            with under("correlation"):
                correlation = _correlation(given, len(sellers))
        elif form == "common":
            given = schema.read(schema.CommonKeys, keys.values).common
            with under("common"):
                if wanted and isinstance(given, dict) and "file" in given:
                    amounts, weights, labels = reader.column(schema.read(ColumnKeys, given), wanted)
                    buyers = Buyers(np.repeat(amounts[:, None], len(sellers), axis=1), weights, labels)
                else:
                    common = reader.distribution(given)
        elif form is not None:
            buyers = Buyers(*read_buyers(keys.values, reader, [seller.name for seller in sellers], counts, wanted))
    for column in wanted:
        if buyers is None or column not in buyers.labels:
            remedy = "Give the buyers as a file under [values], or use a signal with cuts."
            raise InputError(f"signal: there is no table of buyers with a column '{column}'", remedy)
    name = keys.name or default_name
    return Instance(
        name,
        sellers,
        objective,
        grid,
        keys.gatekeeping,
        common,
        buyers,
        correlation,
        source,
        tuple(dict.fromkeys(reader.notes)),
    )


def _objective(given: Any) -> Objective:
    keys = schema.read(schema.ObjectiveKeys, given)
    weighted = keys.buyer is not None or keys.seller is not None
    if (keys.alpha is not None) + (keys.seller_share is not None) + weighted > 1:
        raise InputError("it is stated in more than one way", "Keep one of alpha, lambda, or buyer and seller.")
    if weighted:
        if keys.buyer is None or keys.seller is None:
            raise InputError("one of the weights is missing", "Give both buyer and seller.")
        if max(abs(keys.buyer), abs(keys.seller)) < 1e-100:
            raise InputError("both weights are zero", "Give buyer or seller a weight.")
        return Objective(keys.buyer, keys.seller)
    if keys.seller_share is not None:
        if not 0 <= keys.seller_share <= 1:
            raise InputError(
                f"lambda = {keys.seller_share:g} is outside [0, 1]", "For other weights use buyer and seller."
            )
        return Objective.from_lambda(keys.seller_share)
    if keys.alpha is not None and keys.alpha < 0:
        raise InputError(f"alpha = {keys.alpha:g} is negative", "To favour sellers use lambda, or buyer and seller.")
    return Objective.from_alpha(1.0 if keys.alpha is None else keys.alpha)


def _sellers(
    entries: list[Any], reader: Reader, own_values: bool
) -> tuple[tuple[Seller, ...], list[tuple[str | None, int]]]:
    sellers: list[Seller] = []
    counts = []
    for k, entry in enumerate(entries):
        with under(f"sellers.{k}"):
            keys = schema.read(schema.SellerKeys, entry)
            limits.require_at_most(len(sellers) + keys.count, limits.SELLERS, "sellers", "Lower `count`.")
            if own_values == (keys.value is None):
                problem = "'value' is missing" if own_values else "'value' is given here and in [values]"
                raise InputError(problem, "Give each seller a value, or give one [values] table for all.")
            with under("cost"):
                cost = reader.distribution(keys.cost)
            with under("value"):
                value = reader.distribution(keys.value) if own_values else None
            with under("signal"):
                signal = _signal(keys.signal)
            for copy in range(1, keys.count + 1):
                numbered = f"{keys.name}_{copy}" if keys.name else f"seller_{len(sellers) + 1}"
                name = keys.name if keys.name and keys.count == 1 else numbered
                if name in (seller.name for seller in sellers):
                    raise InputError(f"two sellers are called '{name}'", "Give each her own name.")
                sellers.append(Seller(name, cost, value, signal))
            counts.append((keys.name, keys.count))
    names = [seller.name for seller in sellers]
    for seller in sellers:
        if seller.signal.of is not None and seller.signal.of not in names:
            raise InputError(f"signal.of: no seller is called '{seller.signal.of}'", suggest(seller.signal.of, names))
    return tuple(sellers), counts


def _signal(given: Any) -> Signal:
    if isinstance(given, str):
        if given not in ("none", "value"):
            raise InputError(f"unknown signal '{given}'", suggest(given, ("none", "value")))
        return Signal("none" if given == "none" else "value")
    keys = schema.read(schema.SignalKeys, given)
    if keys.column is not None and len(given) == 1:
        return Signal("column", column=keys.column)
    if keys.cuts is None or keys.column is not None:
        raise InputError(
            "its form cannot be told", "Give `column` alone, or `cuts` with optional `likelihood` and `of`."
        )
    if (np.diff(keys.cuts) <= 0).any():
        raise InputError("cuts are not in increasing order", "Sort them and remove repeats.")
    if keys.likelihood is None:
        return Signal("cuts", tuple(keys.cuts.tolist()), of=keys.of)
    with under("likelihood"):
        if len(keys.likelihood) != len(keys.cuts) + 1:
            problem = f"{len(keys.likelihood)} rows for {len(keys.cuts) + 1} intervals"
            raise InputError(problem, "Give one row per interval: one more than there are cuts.")
        rows = tuple(tuple(schema.probabilities(row, len(row)).tolist()) for row in keys.likelihood)
    return Signal("cuts", tuple(keys.cuts.tolist()), rows, keys.of)


def _correlation(given: Any, sellers: int) -> Floats | None:
    if isinstance(given, list | tuple) or np.ndim(given) > 0:
        matrix = schema.array(given, 2)
    else:
        matrix = np.where(np.eye(sellers, dtype=bool), 1.0, schema.number(given))
    if matrix.shape != (sellers, sellers):
        raise InputError(f"the matrix is {matrix.shape[0]} × {matrix.shape[1]}", f"Make it {sellers} × {sellers}.")
    if np.abs(matrix - matrix.T).max() > 1e-12 or np.abs(np.diag(matrix) - 1).max() > 1e-12:
        raise InputError("this is not a correlation matrix", "Make it symmetric, with ones on the diagonal.")
    if (least := np.linalg.eigvalsh(matrix)[0]) < -1e-10:
        problem = f"impossible correlations: the matrix is not positive semidefinite (eigenvalue {least:.3g})"
        raise InputError(problem, f"Weaken them; one number for all pairs must lie in [{-1 / (sellers - 1):.3g}, 1].")
    return None if np.array_equal(matrix, np.eye(sellers)) else matrix
