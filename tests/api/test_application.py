"""What the page of the paper's application says in words is true of the output that it shows."""

import re

from tests.manual import ROOT, examples


def test_every_version_lowers_the_weight_and_fits_a_constant():
    (example,) = examples(ROOT / "studies/application.md", "python")
    printed = example["shown"]
    rows = re.findall(r"^(\S.*?) +(-\d+) +(\d+) +[\d.]+ +\d+ +(\[.*\])$", printed, re.MULTILINE)
    assert len(rows) == 5
    for _, average, se, constant_fits in rows:
        assert int(average) + 3 * int(se) < 0
        assert constant_fits == "[0.9, 0.95, 0.99]"
