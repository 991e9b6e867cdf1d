# The estimands that take options. The others are names.

trimmed <- function(threshold = NULL) {
  engine_option("estimand", name = "trimmed", threshold = threshold)
}

arms <- function(reference = NULL) {
  engine_option("estimand", name = "arms", reference = reference)
}

did <- function(unit, time, comparison = "never", adoption = FALSE, anticipation = 0,
                changes = NULL) {
  engine_option(
    "estimand",
    name = "did", unit = column_names(unit, "unit"), time = column_names(time, "time"),
    comparison = comparison, adoption = adoption, anticipation = anticipation,
    changes = column_names(changes, "changes")
  )
}

# Given a fit, the share of compliers. Otherwise the estimand.
compliers <- function(instrument) {
  if (inherits(instrument, "cate")) {
    return(derived_curve(instrument, "compliers", list()))
  }
  engine_option("estimand", name = "compliers", instrument = column_names(instrument, "instrument"))
}

arm <- function(fit, arm) {
  with_data(call_method(fit, "arm", list(arm = arm), "cate"), fit)
}

outcome <- function(fit, outcome) {
  with_data(call_method(fit, "outcome", list(outcome = outcome), "cate"), fit)
}

since <- function(fit, periods) {
  with_data(call_method(fit, "since", list(periods = periods), "cate"), fit)
}

event_study <- function(fit) {
  derived_curve(fit, "event_study", list())
}

cohorts <- function(fit) {
  derived_curve(fit, "cohorts", list())
}

placebo <- function(fit) {
  derived_curve(fit, "placebo", list())
}
