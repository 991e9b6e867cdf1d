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

resmooth <- function(fit, by = NULL, ...) {
  by <- column_names(by, "by")
  with_data(call_with_columns(fit, "resmooth", by, list(by = by, ...)), fit)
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
  columns <- column_names(columns, "columns")
  call_with_columns(fit, "best_linear", columns, list(columns = columns, ...))
}

diagnostics <- function(fit) {
  fields <- call_method(fit, "diagnostics", class = "cate")
  is_table <- vapply(fields, is.data.frame, NA)
  fields[is_table] <- lapply(fields[is_table], with_times_like, fit$like)
  fields[c("state", "steps")] <- list(fit$state, with_step(fit, "diagnostics", list()))
  as_result(fields, "cate_diagnostics")
}

save_cate <- function(fit, path, ...) {
  call_method(fit, "save", list(path = path, ...), "cate")
  invisible(path)
}

report <- function(fit, path, ...) {
  invisible(call_method(fit, "report", list(path = path, ...), "cate"))
}
