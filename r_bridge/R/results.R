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
  as_result(fields, c(class, "cate_curve"))
}

as_fit <- function(fields, columns) {
  for (name in c("overall", "ate")) {
    if (!is.null(fields[[name]])) fields[[name]] <- as_result(fields[[name]], "cate_estimate")
  }
  as_curve(fields, columns, "cate")
}

# A fit keeps its table, as glm's does, so that it can be smoothed by another column later.
with_data <- function(fields, source) {
  fields[c("data", "variables")] <- list(source[["data"]], source[["variables"]])
  as_fit(fields, source[["data"]] %||% source[["like"]])
}

require_class <- function(object, class) {
  if (!inherits(object, class)) {
    wanted <- if (class == "cate") "a fit, as cate() returns it" else "a fit or one of its curves"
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
call_with_columns <- function(fit, method, columns, options) {
  require_class(fit, "cate")
  request <- list(state = fit$state, steps = with_step(fit, method, options))
  if (!is.null(fit[["data"]])) {
    request$table <- sending(fit[["data"]], list(fit$settings$outcome, columns))
    request$variables <- as.list(fit$variables)
  }
  ask_engine("methods", request, c(fit$by, columns))
}

derived_curve <- function(object, method, options, class = "cate") {
  fields <- call_method(object, method, options, class)
  fields[c("state", "steps")] <- list(object$state, with_step(object, method, options))
  as_curve(fields, object$like)
}
