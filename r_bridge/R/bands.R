# Bands come from the engine: the usual ones as tables that it stored, and the rest on request.

confint.cate_curve <- function(object, parm, level = 0.95, side = "two-sided", kind = "uniform",
                               ..., at = NULL) {
  refuse_unused(!missing(parm), ...)
  if (!is.null(at)) {
    options <- list(level = level, side = side, kind = kind, at = at)
    return(with_times_like(call_method(object, "band", options), object$like))
  }
  band <- object$grid
  band[c("estimate", "se")] <- object[c("estimate", "se")]
  band[c("lower", "upper")] <- band_part(object, "band", level, side, kind)[c("lower", "upper")]
  band[names(object[["counts"]])] <- object[["counts"]]
  band$random <- object[["random"]]
  band
}

critical_value <- function(curve, level = 0.95, side = "two-sided", kind = "uniform") {
  require_class(curve, "cate_curve")
  band_part(curve, "critical_value", level, side, kind)
}

band_part <- function(curve, part, level, side, kind) {
  options <- list(level = level, side = side, kind = kind)
  found <- Find(function(band) identical(band[names(options)], options), curve[["bands"]])
  if (is.null(found) && !engine_is_running()) {
    found <- band_without_engine(curve, level, side, kind)
  }
  found[[part]] %||% call_method(curve, part, options)
}

confint.cate_estimate <- function(object, parm, level = 0.95, ...) {
  refuse_unused(!missing(parm), ...)
  ends <- Find(function(one) identical(one$level, level), object[["intervals"]])$ends
  if (is.null(ends) && (is.null(object[["fields"]]) || !engine_is_running())) {
    ends <- interval_without_engine(object, level)
  }
  ends <- ends %||% ask_engine("interval", list(estimate = object[["fields"]], level = level))
  c(lower = ends[[1]], upper = ends[[2]])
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
