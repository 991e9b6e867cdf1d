# Bands without Python, from the engine's stored suprema, degrees of freedom and Gumbel constant.
# Whatever those cannot answer goes to the engine, which also words every refusal of a band.

confint.cate_curve <- function(object, parm, level = 0.95, side = "two-sided", kind = "uniform",
                               ...) {
  refuse_unused(!missing(parm), ...)
  critical <- critical_value(object, level, side, kind)
  stored <- object$inference
  multiple <- if (kind == "gumbel") critical else student_multiple(critical, stored$dof)
  lower <- if (side == "upper") -Inf else stored$centre - multiple * stored$se
  upper <- if (side == "lower") Inf else stored$centre + multiple * stored$se
  unlog <- if (stored$is_ratio) exp else identity
  band <- object$grid
  band[c("estimate", "se")] <- object[c("estimate", "se")]
  band[c("lower", "upper")] <- list(unlog(lower), unlog(upper))
  band
}

confint.cate_estimate <- function(object, parm, level = 0.95, ...) {
  refuse_unused(!missing(parm), ...)
  require_level(level)
  margin <- object$se * stats::qt((1 - level) / 2, object$dof, lower.tail = FALSE)
  c(lower = object$estimate - margin, upper = object$estimate + margin)
}

critical_value <- function(curve, level = 0.95, side = "two-sided", kind = "uniform") {
  require_class(curve, "cate_curve")
  require_level(level)
  require_choice(side, "side", c("two-sided", "lower", "upper"))
  require_choice(kind, "kind", c("uniform", "pointwise", "gumbel"))
  stored_critical_value(curve$inference, level, if (side == "two-sided") 2 else 1, kind) %||%
    call_method(curve, "critical_value", list(level = level, side = side, kind = kind))
}

stored_critical_value <- function(stored, level, tails, kind) {
  pointwise <- stats::qnorm((1 - level) / tails, lower.tail = FALSE)
  if (kind == "pointwise") {
    pointwise
  } else if (kind == "gumbel" || stored$analytic) {
    limiting_critical_value(stored$a_squared, level, tails, kind)
  } else if ((1 - level) * nrow(stored$suprema) > 2) {
    drawn <- stats::quantile(stored$suprema[, tails], level, names = FALSE)
    if (all(is.infinite(stored$dof))) drawn else max(drawn, pointwise)
  }
}

limiting_critical_value <- function(a_squared, level, tails, kind) {
  shift <- -log(-log(level) / tails)
  if (kind == "gumbel") {
    if (tails == 2 && a_squared > 0) sqrt(a_squared) + shift / sqrt(a_squared)
  } else if (a_squared + 2 * shift > 0) {
    sqrt(a_squared + 2 * shift)
  }
}

student_multiple <- function(critical, dof) {
  stats::qt(stats::pnorm(-critical), dof, lower.tail = FALSE)
}

require_level <- function(level) {
  if (!is.numeric(level) || length(level) != 1 || !isTRUE(level > 0 && level < 1)) {
    refuse("level=", deparse1(level), " must lie between 0 and 1. Write 0.95 for 95%.")
  }
}

require_choice <- function(value, name, choices) {
  if (!is_string(value) || !value %in% choices) {
    refuse(name, "=", deparse1(value), " is not known. Choose from ", toString(choices), ".")
  }
}

# In confint(fit, 0.9) the number is `parm`, and ignoring it would give a 95% band.
refuse_unused <- function(has_parm, ...) {
  if (has_parm) {
    refuse("`parm` has no meaning here. Name the level, as in level = 0.9.")
  }
  if (...length()) {
    refuse("This has no option ", toString(names(list(...))), ". See ?confint.cate_curve.")
  }
}
