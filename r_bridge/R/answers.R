# The methods of the engine's results.

derivative <- function(fit, ...) {
  derived_curve(fit, "derivative", list(...))
}

potential_outcome <- function(fit, arm) {
  derived_curve(fit, "potential_outcome", list(arm = arm))
}

ratio <- function(fit) {
  derived_curve(fit, "ratio", list())
}

difference <- function(curve, first, second, ...) {
  derived_curve(curve, "difference", list(first = first, second = second, ...), "cate_curve")
}

resmooth <- function(fit, by, ...) {
  given <- if (!missing(by)) list(by = column_names(by, "by"))
  with_data(call_with_columns(fit, "resmooth", given$by, c(given, list(...))), fit)
}

test_shape <- function(curve, null, ...) {
  as_result(call_method(curve, "test", list(null = null, ...)), "cate_test")
}

constant_fits <- function(curve, level = 0.95) {
  call_method(curve, "constant_fits", list(level = level))
}

contrast <- function(curve, first, second) {
  as_result(call_method(curve, "contrast", list(first = first, second = second)), "cate_estimate")
}

best_linear <- function(fit, columns = NULL, ...) {
  require_class(fit, "cate")
  if (inherits(columns, "formula") && length(columns) == 2 && !is_plain_formula(columns)) {
    computed <- regressors(fit, columns)
    is_adjusted <- all(all.vars(columns) %in% control_columns(fit))
    columns <- colnames(computed)
    fit$data[columns] <- as.data.frame(computed)
    fit$variables <- c(fit$variables, if (is_adjusted) columns)
  }
  columns <- column_names(columns, "columns")
  call_with_columns(fit, "best_linear", columns, list(columns = as_list_or_null(columns), ...))
}

as_list_or_null <- function(values) {
  if (!is.null(values)) as.list(values)
}

# The columns that lm() would make, but for the intercept.
regressors <- function(fit, formula) {
  if (!is.data.frame(fit[["data"]])) {
    refuse("This fit does not hold its table, so the formula can name only its by columns.")
  }
  refuse_roles_in_term(deparse1(formula), all.vars(formula), fit$settings)
  terms <- in_formula(formula, stats::terms(formula), "columns")
  if (!attr(terms, "intercept") || !is.null(attr(terms, "offset"))) {
    refuse("The linear summary always has an intercept, and no offset. Change the formula.")
  }
  used <- formula_variables(formula, fit$data)
  frame <- in_formula(formula, stats::model.frame(terms, used, na.action = NULL), "columns")
  stats::model.matrix(terms, frame)[, -1, drop = FALSE]
}

# `screen` is taken, by the graphics package.
screen_columns <- function(fit, columns = NULL) {
  require_class(fit, "cate")
  columns <- column_names(columns, "columns")
  options <- if (!is.null(columns)) list(columns = as.list(columns))
  table <- call_with_columns(fit, "screen", columns %||% control_columns(fit), as.list(options))
  structure(table, class = c("cate_screen", "data.frame"))
}

control_columns <- function(fit) {
  intersect(c(fit$by, unlist(fit$settings$controls), fit$variables), names(fit[["data"]]))
}

diagnostics <- function(fit) {
  fields <- call_method(fit, "diagnostics", class = "cate")
  is_table <- vapply(fields, is.data.frame, NA)
  fields[is_table] <- lapply(fields[is_table], with_times_like, fit$like)
  fields[c("state", "steps")] <- list(fit$state, with_step(fit, "diagnostics", list()))
  as_result(fields, "cate_diagnostics")
}

save_cate <- function(fit, path, ...) {
  options <- list(path = path, ...)
  if (inherits(fit, "cate_ranked")) {
    call_with_columns(fit, "save", ranked_columns(fit), options, "cate_ranked")
  } else {
    call_method(fit, "save", options, "cate")
  }
  invisible(path)
}

report <- function(fit, path, ..., labels = NULL) {
  require_class(fit, classes <- c("cate", "cate_ranked"))
  options <- list(path = path, ..., labels = as_list_or_null(labels))
  columns <- c(control_columns(fit), unlist(fit[["columns"]]))
  invisible(call_with_columns(fit, "report", columns, options, classes))
}
