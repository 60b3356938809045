"""The [values] table of an instance, handed to the value model that it names."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mechsolve.core.arrays import Floats
from mechsolve.core.errors import InputError, suggest
from mechsolve.files import schema
from mechsolve.files.buyers import matrix_by_name, read_buyers
from mechsolve.files.distribution import Reader
from mechsolve.files.schema import under
from mechsolve.files.table_keys import ColumnKeys
from mechsolve.market.distributions import Distribution
from mechsolve.market.values import VALUE_MODELS, ValueModel
from mechsolve.market.values.independent import Independent

Rows = tuple[Floats, Floats, dict[str, list[str]]]


def model_named(given: Any) -> type[ValueModel]:
    if given is None:
        return Independent
    with under("values"):
        return VALUE_MODELS[schema.choose_form(schema.require_table(given), tuple(VALUE_MODELS))]


@dataclass(frozen=True)
class ValuesTable:
    """A `Statement`: it reads for the model whichever kind of entry the model asks for."""

    given: dict[str, Any]
    reader: Reader
    names: list[str]
    entries: list[tuple[str | None, int]]
    signal_columns: list[str]
    own: tuple[Distribution | None, ...]
    loadings: tuple[float | None, ...]

    def _only(self, key: str) -> Any:
        for other in self.given.keys() - {key}:
            raise InputError(f"values: unknown key '{other}'", f"Beside '{key}', [values] takes no other key.")
        return self.given[key]

    def distribution(self, key: str) -> Distribution:
        given = self._only(key)
        with under(f"values.{key}"):
            return self.reader.distribution(given)

    def numbers(self, key: str) -> Floats:
        given = self._only(key)
        with under(f"values.{key}"):
            given = matrix_by_name(given, self.names, self.reader.notes)
            several = isinstance(given, list | tuple) or np.ndim(given) > 0
            return schema.array(given, 2) if several else np.array(schema.number(given))

    def parameters(self, key: str, **defaults: float) -> dict[str, float]:
        given = self._only(key)
        with under(f"values.{key}"):
            for name, value in ({} if given is True else schema.require_table(given)).items():
                if name not in defaults:
                    raise InputError(f"unknown key '{name}'", suggest(str(name), defaults))
                with under(name):
                    defaults[name] = schema.number(value)
        return defaults

    def buyers(self) -> Rows:
        with under("values"):
            return read_buyers(self.given, self.reader, self.names, self.entries, self.signal_columns)

    def labelled_column(self, key: str) -> Rows | None:
        given = self._only(key)
        if not (self.signal_columns and isinstance(given, dict) and "file" in given):
            return None
        with under(f"values.{key}"):
            if (keys := schema.read(ColumnKeys, given)).smooth:
                raise InputError("`smooth` would part the values from their rows' signals", "Remove one of the two.")
            return self.reader.column(keys, self.signal_columns)
