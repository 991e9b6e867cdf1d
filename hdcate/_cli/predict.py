"""`hdcate predict`: a saved fit or ranking, at the rows of a data file."""

from hdcate._api.fit import load
from hdcate._cli.flags import Given
from hdcate._cli.further import predictions
from hdcate._cli.output import export
from hdcate._options import choice


def run(given: Given) -> None:
    form = choice("format", given.get("format", "csv"), ("csv", "json"))
    export(predictions(load(given["saved"]), given["file"], given.get("level", 0.95)), form)
