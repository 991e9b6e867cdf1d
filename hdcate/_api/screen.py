"""The table that `Fit.screen` returns."""

from typing import TYPE_CHECKING

import pandas as pd

from hdcate._options import checks_option_names, whole_number

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Screen(pd.DataFrame):
    """A DataFrame of `column`, `statistic`, `p_value` and `where`, strongest first, with a plot.

    Any table made from it is a plain DataFrame.
    """

    @checks_option_names
    def plot(self, ax: "Axes | None" = None, top: int = 15) -> "Axes":
        """Draw the `top` strongest columns, and return the Axes."""
        from hdcate._output.plots.screen import plot_screen

        return plot_screen(self, ax, whole_number("top", top, 1, 200))
