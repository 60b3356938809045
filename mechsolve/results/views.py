"""What every result offers: a screen, an HTML view, tables, LaTeX and figures."""

from typing import TYPE_CHECKING, Any, ClassVar

from mechsolve.core.errors import InputError
from mechsolve.results import outlets

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

Rows = list[dict[str, Any]]


class Views:
    """The ways to look at a result. `topic` names its module in mechsolve.report, which has its words and figures."""

    topic: ClassVar[str]

    def table(self, name: str | None = None) -> Rows:
        raise NotImplementedError

    def to_dataframe(self, name: str | None = None) -> "DataFrame":
        """One of the result's tables, for pandas.

        Args:
            name: Which table, as in `table`. By default, the main one.

        Returns:
            A DataFrame with one row for each of the table's.

        Raises:
            InputError: There is no such table, or pandas is not installed.
        """
        try:
            import pandas
        except ImportError:
            remedy = 'Install the extra "mechsolve[pandas]", or use table() for plain rows.'
            raise InputError("pandas is not installed", remedy) from None
        return pandas.DataFrame(self.table(name))

    def to_latex(self, name: str | None = None, *, caption: str | None = None, label: str | None = None) -> str:
        """A table for a paper. It needs the booktabs package, and all text in it is escaped.

        Args:
            name: Which table, as in `table`. By default, the one that the screen leads with.
            caption: Plain text. With a caption or a label, the tabular is wrapped in a table float.
            label: The key by which the paper refers to the table.

        Returns:
            LaTeX source. If a check failed or a solve stopped early, the table says so in a last row.

        Raises:
            InputError: There is no such table, or the label has characters that LaTeX cannot take.
        """
        return outlets.latex(self, name, caption, label)

    def plot(self, name: str | None = None, ax: Any = None) -> "Figure":
        """Draw one of the result's figures, in the current matplotlib style.

        Args:
            name: Which figure. By default, the main one; an unknown name's error lists them.
            ax: Axes to draw into, or several. They take the figure's panels in order, and other panels are left out.

        Returns:
            A new Figure, which pyplot does not manage, or the one that holds `ax`.

        Raises:
            InputError: There is no such figure, or `ax` holds something other than axes.
        """
        return outlets.plot(self, name, ax)

    def __repr__(self) -> str:
        return outlets.text(self)

    def _repr_html_(self) -> str | None:
        return outlets.html(self)
