"""The rules that `bandwidth=` can name."""

from hdcate._second_stage.bandwidths.adaptive import ADAPTIVE_RULE
from hdcate._second_stage.bandwidths.cross_validation import CROSS_VALIDATION
from hdcate._second_stage.bandwidths.plug_in import PLUG_IN
from hdcate._second_stage.bandwidths.rule import RULE_OF_THUMB, Rule

RULES: dict[str, Rule] = {
    rule.name: rule for rule in (RULE_OF_THUMB, ADAPTIVE_RULE, PLUG_IN, CROSS_VALIDATION)
}
