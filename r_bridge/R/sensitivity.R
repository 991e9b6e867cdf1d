# Bounds under hidden confounding.

sensitivity <- function(fit, outcome = NULL, treatment = NULL, like = NULL, rho = 1) {
  like <- column_names(like, "like")
  options <- list(outcome = outcome, treatment = treatment, like = like, rho = rho)
  refit <- if (!is.null(like)) unlist(fit$settings[c("treatment", "controls", "absorb")])
  fields <- call_with_columns(fit, "sensitivity", refit, options)
  # Later calls need no table, since the shares are now known.
  measured <- list(outcome = fields$outcome, treatment = fields$treatment, rho = rho)
  fields[c("state", "steps")] <- list(fit$state, with_step(fit, "sensitivity", measured))
  fields$like <- fit$like
  fields$band <- with_times_like(fields$band, fit$like)
  fields$grid <- fields$band[fields$by]
  as_result(fields, "cate_sensitivity")
}

confint.cate_sensitivity <- function(object, parm, level = 0.95, ..., at = NULL) {
  refuse_unused(!missing(parm), ...)
  if (identical(level, 0.95) && is.null(at)) {
    return(object$band)
  }
  band <- call_method(object, "band", list(level = level, at = at), "cate_sensitivity")
  with_times_like(band, object$like)
}
