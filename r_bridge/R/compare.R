# Several specifications in one figure and one table.

compare <- function(..., at = NULL, level = 0.95, labels = NULL) {
  results <- list(...)
  if (length(results) == 1 && identical(class(results[[1]]), "list")) results <- results[[1]]
  is_result <- vapply(results, inherits, NA, c("cate_curve", "cate_sensitivity"))
  if (!length(results) || !all(is_result) || sum(nzchar(names(results))) < length(results)) {
    refuse("compare() takes named fits or curves, as in compare(linear = a, flexible = b).")
  }
  options <- list(at = at, level = level, labels = as_list_or_null(labels))
  # A figure needs no rows, so the result need not hold the tables.
  results <- lapply(results, function(one) replace(one, "data", NULL))
  fields <- list(results = results, options = options)
  as_result(c(fields, ask_comparison(fields)), "cate_specifications")
}

ask_comparison <- function(x, latex = NULL) {
  parts <- lapply(x$results, path_to)
  ask_engine("compare", list(parts = parts, options = x$options, latex = latex), x$results[[1]]$by)
}

as.data.frame.cate_specifications <- function(x, ...) {
  x$table
}

to_latex <- function(x, path = NULL, caption = NULL, label = NULL, overwrite = FALSE) {
  if (!inherits(x, c("cate_specifications", "cate_subgroups", "cate_baseline"))) {
    refuse(
      "to_latex() takes a result of compare(), subgroups() or baseline(). For one fit, use ",
      "compare(name = fit)."
    )
  }
  options <- list(path = path, caption = caption, label = label, overwrite = overwrite)
  text <- if (is.null(x$origin)) ask_comparison(x, options) else table_as_latex(x$origin, options)
  text <- structure(strsplit(text, "\n", fixed = TRUE)[[1]], class = "Latex")
  if (is.null(path)) text else invisible(text)
}
