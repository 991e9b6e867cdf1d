"""A sensitivity analysis in plain words."""

from hdcate._output.summary import title, wrapped_lines
from hdcate._results.intervals import rounded
from hdcate._results.sensitivity import Bounds, overall_bounds
from hdcate._second_stage.support import describe_points


def robustness_sentence(value: float) -> str:
    return (
        f"A hidden confounder could bring the overall effect to zero if it explained {value:.1%} "
        "of what the controls leave of both the outcome and the treatment (the robustness value)."
    )


def bounds_summary(bounds: Bounds, whole: str) -> str:
    lines = [*bounds_lines(bounds), *(f"- {text}" for text in bounds.warnings)]
    parts = [f"Sensitivity: {title(bounds.effect)}", wrapped_lines(lines)]
    closing = f"({whole} has the bounds and the robustness value at each point)"
    return "\n\n".join(parts + [closing] * bool(bounds.effect.axes))


def bounds_lines(bounds: Bounds) -> list[str]:
    strength, state, table = bounds.strength, bounds.effect, bounds.table(0.95)
    se = bounds.overall[0].se
    ends = {name: rounded(end, se) for name, end in overall_bounds(bounds, 0.95).items()}
    like = f" as strong as {strength.like}" * bool(strength.like)
    rho = f", with ρ = {strength.rho:g}" * (abs(strength.rho) != 1)
    lines = [
        f"Suppose a hidden confounder{like} explains {strength.outcome:.1%} of what the controls "
        f"leave of the outcome, and {strength.treatment:.1%} for the treatment{rho}.",
        f"The overall effect then lies from {ends['least']} to {ends['most']} (95% interval "
        f"{ends['lower']} to {ends['upper']}).",
    ]
    if state.axes:
        signed = {"above": table["lower"] > 0, "below": table["upper"] < 0}
        regions = [
            f"{side} zero at {describe_points(state.axes, state.estimates.points, mask.to_numpy())}"
            for side, mask in signed.items()
            if mask.any()
        ]
        verdict = f"still lies {', and '.join(regions)}" if regions else "includes zero throughout"
        lines.append(f"The 95% uniform band {verdict}.")
    return [*lines, robustness_sentence(bounds.robustness_value)]
