# A result from readRDS gives its symmetric bands at any level without starting Python. These
# formulas serve only that, and never grow. NULL leaves the answer, or the refusal, to the engine.

band_without_engine <- function(curve, level, side, kind) {
  stored <- upgraded(curve)$inference
  tails <- 1 + identical(side, "two-sided")
  is_known <- isTRUE(side %in% c("two-sided", "lower", "upper")) && is_level(level)
  critical <- if (is_known && !is.null(stored$suprema) && is_string(kind)) {
    stored_critical_value(stored, level, tails, kind)
  }
  if (is.null(critical)) {
    return(NULL)
  }
  student <- stats::qt(stats::pnorm(-critical), stored$dof, lower.tail = FALSE)
  margin <- stored$se * if (kind == "gumbel") critical else student
  ends <- list(
    lower = if (side == "upper") -Inf else kept_within(stored$centre - margin, stored$possible),
    upper = if (side == "lower") Inf else kept_within(stored$centre + margin, stored$possible)
  )
  list(critical_value = critical, band = if (stored$is_ratio) lapply(ends, exp) else ends)
}

stored_critical_value <- function(stored, level, tails, kind) {
  pointwise <- stats::qnorm((1 - level) / tails, lower.tail = FALSE)
  shift <- -log(-log(level) / tails)
  if (kind == "pointwise") {
    pointwise
  } else if (kind == "gumbel" && tails == 2 && stored$a_squared > 0) {
    sqrt(stored$a_squared) + shift / sqrt(stored$a_squared)
  } else if (kind == "uniform" && stored$analytic) {
    if (stored$a_squared + 2 * shift > 0) sqrt(stored$a_squared + 2 * shift)
  } else if (kind == "uniform" && (1 - level) * nrow(stored$suprema) > 2) {
    drawn <- stats::quantile(stored$suprema[, tails], level, names = FALSE)
    is_symmetric <- tails == 2 || !stored$skewed
    if (all(is.infinite(stored$dof))) drawn else if (is_symmetric) max(drawn, pointwise)
  }
}

interval_without_engine <- function(estimate, level) {
  if (!is_level(level)) {
    refuse("level=", deparse1(level), " must lie between 0 and 1. Write 0.95 for 95%.")
  }
  if (is.null(estimate[["fields"]]$denominator)) {
    margins <- stats::qt((1 + c(-level, level)) / 2, estimate$dof) * estimate$se
    kept_within(estimate$estimate + margins, estimate[["fields"]]$possible)
  }
}

kept_within <- function(values, possible) {
  if (is.null(possible)) values else pmin(pmax(values, possible[1]), possible[2])
}

is_level <- function(level) {
  is.numeric(level) && length(level) == 1 && isTRUE(level > 0 && level < 1)
}
