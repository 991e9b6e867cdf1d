# The generics that R's models share.

coef.cate_curve <- function(object, ...) {
  refuse_unused(FALSE, ...)
  stats::setNames(object$estimate, point_names(object$grid))
}

vcov.cate_curve <- function(object, ...) {
  refuse_unused(FALSE, ...)
  found <- ask_engine("covariance", path_to(object))
  dimnames(found) <- rep(list(point_names(object$grid)), 2)
  found
}

# nolint start: object_name_linter. The name is predict.lm's.
predict.cate_curve <- function(object, newdata = NULL, interval = c("none", "confidence"),
                               level = 0.95, kind = "uniform", se.fit = FALSE, ...) {
  # nolint end
  refuse_unused(FALSE, ...)
  with_ends <- match.arg(interval) == "confidence"
  band <- band_of_rows(object, newdata, level, if (with_ends) kind else "pointwise")
  values <- as.matrix(band[c("estimate", "lower", "upper")])
  dimnames(values) <- list(row.names(newdata) %||% point_names(object$grid), c("fit", "lwr", "upr"))
  fit <- if (with_ends) values else stats::setNames(values[, "fit"], rownames(values))
  if (se.fit) list(fit = fit, se.fit = stats::setNames(band$se, rownames(values))) else fit
}

# A row with a missing value gets missing values, as in predict.lm.
band_of_rows <- function(curve, newdata, level, kind) {
  if (is.null(newdata)) {
    return(confint(curve, level = level, kind = kind))
  }
  if (!is.data.frame(newdata) || !all(curve$by %in% names(newdata))) {
    refuse("`newdata` must be a data frame with the by columns: ", toString(curve$by), ".")
  }
  if (!length(curve$by)) {
    return(confint(curve, level = level, kind = kind)[rep(1, nrow(newdata)), ])
  }
  points <- as.data.frame(newdata)[curve$by]
  is_whole <- stats::complete.cases(points)
  band <- confint(curve, level = level, kind = kind, at = points[is_whole, , drop = FALSE])
  band[ifelse(is_whole, cumsum(is_whole), NA_integer_), ]
}

update.cate <- function(object, controls, ..., evaluate = TRUE) {
  call <- object[["call"]]
  if (is.null(call)) {
    refuse("update() needs a fit straight from cate(). Update that one, or use resmooth().")
  }
  changes <- named_options(as.list(match.call(expand.dots = FALSE)$...))
  if (!missing(controls)) {
    is_relative <- inherits(controls, "formula") && "." %in% all.vars(controls)
    changes["controls"] <- list(
      if (is_relative) with_dot_as(controls, eval(call$controls, parent.frame())) else controls
    )
  }
  # The same folds, so that only the change moves the result.
  call$seed <- object$seed
  for (name in names(changes)) call[name] <- changes[name]
  if (evaluate) eval(call, parent.frame()) else call
}

with_dot_as <- function(formula, earlier) {
  if (is.character(earlier) || is.null(earlier)) {
    earlier <- stats::reformulate(c("1", sprintf("`%s`", earlier)))
  }
  if (!inherits(earlier, "formula")) {
    refuse("A dot cannot stand for a list or a dictionary of controls. Give them all anew.")
  }
  right <- do.call(substitute, list(formula[[length(formula)]], list(. = call("(", earlier[[2]]))))
  stats::as.formula(call("~", right), environment(formula))
}

point_names <- function(grid) {
  if (!length(grid)) {
    return("Overall")
  }
  parts <- Map(function(name, values) {
    paste(name, "=", if (is.numeric(values)) signif(values, 7) else values)
  }, names(grid), grid)
  do.call(paste, c(unname(parts), sep = ", "))
}
