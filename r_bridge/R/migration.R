# A result that an earlier release saved with saveRDS, with the fields of today's. Nothing else
# knows of those releases. The engine migrates the `state`.

upgraded <- function(x) {
  x$overall <- x[["overall"]] %||% x[["ate"]]
  x$shown <- x[["shown"]] %||% list(by = x$by, label = x[["label"]])
  x$shown$has_null <- x$shown$has_null %||% !startsWith(x$shown$label, "Mean ")
  if (!is.null(x[["inference"]])) {
    multiplier <- x[["settings"]]$multiplier %||% "normal"
    x$inference$skewed <- x$inference$skewed %||% (multiplier != "normal")
  }
  x
}
