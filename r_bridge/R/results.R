# The engine's answers as S3 lists. They hold no reference to Python.

as_result <- function(fields, class) {
  structure(fields, class = c(class, "cate_result"))
}

# `columns` are the user's own, and show what kind of time a by column holds.
as_curve <- function(fields, columns, class = NULL) {
  by <- as.list(columns)[intersect(fields$by, names(columns))]
  times <- Filter(function(column) inherits(column, c("Date", "POSIXt")), by)
  fields$like <- lapply(times, function(column) column[0])
  fields$grid <- with_times_like(fields$grid, fields$like)
  if (!length(fields$by)) fields$grid <- data.frame(row.names = seq_along(fields$estimate))
  for (name in c("overall", "ate")) {
    if (!is.null(fields[[name]])) fields[[name]] <- as_result(fields[[name]], "cate_estimate")
  }
  as_result(fields, c(class, "cate_curve"))
}

as_fit <- function(fields, columns) {
  as_curve(fields, columns, if (is.null(fields[["columns"]])) "cate" else "cate_ranked")
}

# A fit keeps its table, as glm's does, so that it can be smoothed by another column later.
with_data <- function(fields, source) {
  fields[c("data", "variables")] <- list(source[["data"]], source[["variables"]])
  as_fit(fields, source[["data"]] %||% source[["like"]])
}

require_class <- function(object, class) {
  if (!inherits(object, class)) {
    wanted <- switch(class[1],
      cate = "a fit, as cate() returns it",
      cate_ranked = "a ranking, as ranked() returns it",
      "a fit or one of its curves"
    )
    refuse("This needs ", wanted, ", not a ", class(object)[1], ".")
  }
}

# A derived curve is its fit's state, and the steps that lead from the fit to it.
with_step <- function(object, method, options) {
  c(object[["steps"]], list(list(method = method, options = named_options(options))))
}

path_to <- function(object) {
  list(state = object$state, steps = as.list(object[["steps"]]))
}

call_method <- function(object, method, options = list(), class = "cate_curve") {
  require_class(object, class)
  request <- list(state = object$state, steps = with_step(object, method, options))
  ask_engine("methods", request, object$by)
}

# For the methods that may read further columns of the table.
call_with_columns <- function(fit, method, columns, options, class = "cate") {
  require_class(fit, class)
  follow_with_columns(fit, with_step(fit, method, options), columns)
}

follow_with_columns <- function(fit, steps, columns) {
  request <- list(state = fit$state, steps = steps)
  if (!is.null(fit[["data"]])) {
    outcomes <- fit$settings[c("outcome", "survival")]
    request$table <- sending(fit[["data"]], list(outcomes, columns))
    request$variables <- as.list(fit$variables)
  }
  ask_engine("methods", request, c(fit$by, columns))
}

derived_curve <- function(object, method, options, class = "cate") {
  fields <- call_method(object, method, options, class)
  fields[c("state", "steps")] <- list(object$state, with_step(object, method, options))
  as_curve(fields, object$like)
}
