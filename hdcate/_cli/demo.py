"""`hdcate demo`: the paper's question, on real births."""

import io
from pathlib import Path

from hdcate._api.estimate import estimate
from hdcate._cli import terminal
from hdcate._cli.flags import Given
from hdcate._cli.output import summary, writable_folder
from hdcate._data import births
from hdcate._files import contents, csv_text, write_together
from hdcate._output.plots import figure_of
from hdcate._own_files import refuse_foreign


def run(given: Given) -> None:
    folder = writable_folder(Path("hdcate-demo"), "Run the demo in another folder.")
    data, plot, table = births(), folder / "effect.png", folder / "births.csv"
    text = csv_text(data).encode()
    if "overwrite" not in given:
        # A plot beside the demo's own table is the demo's.
        is_ours = contents(table) == text and b"Matplotlib" in contents(plot)
        refuse_foreign([p for p in (table, plot) if contents(p) not in (b"", text) and not is_ours])
    # lbweight is the outcome again, cut at 2,500 grams.
    controls = [name for name in data if name not in ("bweight", "lbweight", "mbsmoke")]
    fit = estimate(data, "bweight", "mbsmoke", "mage", controls)

    figure, picture = figure_of(fit._subject, 0.95), io.BytesIO()
    figure.axes[0].set(xlabel="Mother's age", ylabel="Effect of smoking on birth weight (grams)")
    figure.savefig(picture, format="png", dpi=200)
    folder.mkdir(exist_ok=True)
    write_together({plot: picture.getvalue(), table: text})

    terminal.show(
        "How does smoking in pregnancy (mbsmoke) change birth weight in grams (bweight), at each\n"
        f"age of the mother (mage)? Births to white mothers in Pennsylvania.\n\n{summary(fit)}\n\n"
        f"Wrote the plot to {plot}, and the data to {table}.\n"
        "To analyse a file of your own, see hdcate fit --help."
    )
