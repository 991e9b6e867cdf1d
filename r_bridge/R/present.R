# Printing and tables. None of it needs Python.

print.cate_result <- function(x, ...) {
  writeLines(x$text)
  invisible(x)
}

summary.cate_curve <- function(object, ...) {
  fields <- list(
    text = object$text, band = confint(object, ...), ate = object[["ate"]],
    overall = upgraded(object)[["overall"]],
    selected = selection_counts(object[["selected"]]), warnings = object$warnings
  )
  structure(fields, class = "cate_summary")
}

selection_counts <- function(selected) {
  if (NROW(selected)) {
    counts <- unclass(table(term = selected$term, model = selected$model))
    counts[order(-rowSums(counts)), , drop = FALSE]
  }
}

print.cate_summary <- function(x, ...) {
  writeLines(x$text)
  if (!is.null(x$selected)) {
    cat("\nHow often each term was selected:\n")
    print(utils::head(x$selected, 15))
    if (nrow(x$selected) > 15) cat("(15 of", nrow(x$selected), "terms; $selected has all)\n")
  }
  invisible(x)
}

# data.frame() passes options of its own to this generic, so others cannot be refused here.
as.data.frame.cate_curve <- function(x, ..., level = 0.95, side = "two-sided", kind = "uniform") {
  confint(x, level = level, side = side, kind = kind)
}

as.data.frame.cate_comparison <- function(x, ...) {
  x$table
}

effects.cate <- function(object, level = 0.95, ...) {
  refuse_unused(FALSE, ...)
  stored <- if (identical(level, 0.95)) object[["effects"]]
  stored %||% call_method(object, "effects", list(level = level), "cate")
}

nobs.cate <- function(object, ...) {
  object$n_rows
}

# nolint start: object_name_linter. These names are broom's.
# modelsummary always passes `vcov` and `coef_rename`, and does the renaming itself.
tidy_curve <- function(x, conf.int = TRUE, conf.level = 0.95, ..., vcov = NULL,
                       coef_rename = NULL) {
  refuse_vcov(vcov)
  band <- confint(x, level = conf.level, ...)
  names(band)[length(x$by) + 1:4] <- c("estimate", "std.error", "conf.low", "conf.high")
  if (!"term" %in% x$by) band$term <- point_names(band[x$by])
  if (conf.int) band else band[setdiff(names(band), c("conf.low", "conf.high"))]
}

tidy_estimate <- function(x, conf.int = TRUE, conf.level = 0.95, ..., vcov = NULL,
                          coef_rename = NULL) {
  refuse_vcov(vcov)
  row <- data.frame(term = x$what, estimate = x$estimate, std.error = x$se, p.value = x$p_value)
  if (conf.int) row[c("conf.low", "conf.high")] <- as.list(confint(x, level = conf.level, ...))
  row
}
# nolint end

refuse_vcov <- function(vcov) {
  if (!is.null(vcov)) {
    refuse("A result takes no other `vcov`. For clustered errors, fit with cluster =.")
  }
}

tidy_test <- function(x, ...) {
  data.frame(null = x$null, statistic = x$statistic, p.value = x$p_value)
}

glance_fit <- function(x, ...) {
  whole <- upgraded(x)[["overall"]] %||% list(estimate = NA_real_, se = NA_real_)
  row <- data.frame(
    whole$estimate, whole$se, critical.value = critical_value(x),
    nobs = x$n_rows, n.warnings = length(x$warnings), seed = x$seed
  )
  names(row)[1:2] <- paste0(if (is.null(x[["ate"]])) "overall" else "ate", c("", ".std.error"))
  row
}
