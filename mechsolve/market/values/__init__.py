"""How the buyer's values for the products hang together: one class for each model."""

from mechsolve.market.values.base import ValueModel
from mechsolve.market.values.common import Common
from mechsolve.market.values.copula import Copula
from mechsolve.market.values.logit import Logit
from mechsolve.market.values.shared import Shared
from mechsolve.market.values.table import Table

# By the key that leads a [values] table. With no such table, values are independent.
VALUE_MODELS: dict[str, type[ValueModel]] = {
    key: model for model in (Common, Table, Copula, Shared, Logit) for key in model.keys
}
