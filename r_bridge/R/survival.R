# Censored times as outcomes.

survival <- function(time, event = NULL, horizon, measure = "risk", cause = NULL) {
  if (missing(horizon)) {
    refuse("survival() needs the time at which to compare the arms, as in horizon = 5.")
  }
  engine_option(
    "survival",
    time = if (inherits(time, "Surv")) time else column_names(time, "time"),
    event = column_names(event, "event"), horizon = horizon, measure = measure, cause = cause
  )
}

is_survival <- function(value) {
  inherits(value, "cate_option") && identical(attr(value, "type"), "survival")
}

# Gives `outcome` for the engine, the `columns` behind it, and `data` with any that a Surv adds.
read_outcome <- function(outcome, data) {
  is_list <- identical(class(outcome), "list")
  if (!is_list && !is_survival(outcome)) {
    names <- plain_outcome(outcome, data)
    return(list(outcome = names, columns = names, data = data))
  }
  items <- if (is_list) unname(outcome) else list(outcome)
  columns <- character()
  for (j in seq_along(items)) {
    item <- items[[j]]
    if (!is_survival(item)) {
      items[[j]] <- plain_outcome(item, data)
      columns <- c(columns, items[[j]])
      next
    }
    name <- if (is.character(item$time)) item$time
    packed <- if (is.null(name)) item$time else if (is.data.frame(data)) data[[name[1]]]
    if (inherits(packed, "Surv")) {
      unpacked <- unpacked_surv(packed, name %||% "Surv", data, item$event)
      data[names(unpacked)] <- unpacked
      items[[j]][c("time", "event")] <- as.list(names(unpacked))
    } else if (is.null(item$event)) {
      refuse("survival() needs `event`, unless `time` is a Surv object or names a Surv column.")
    }
    columns <- c(columns, name, items[[j]]$time, items[[j]]$event)
  }
  list(outcome = items, columns = unique(columns), data = data)
}

plain_outcome <- function(outcome, data) {
  names <- if (!inherits(outcome, "Surv")) column_names(outcome, "outcome")
  columns <- if (is.data.frame(data)) as.list(data)[intersect(names, names(data))]
  packed <- names(Filter(function(column) inherits(column, "Surv"), columns))
  if (inherits(outcome, "Surv") || length(packed)) {
    shown <- if (length(packed)) deparse1(packed[1]) else "Surv(...)"
    refuse(
      "A Surv outcome needs the time at which to compare the arms. Pass it as survival(", shown,
      ", horizon = ...)."
    )
  }
  names
}

# A Surv has already recoded 1/2 to 0/1, and numbers the states of a factor from 1.
unpacked_surv <- function(packed, name, data, event) {
  if (!attr(packed, "type") %in% c("right", "mright")) {
    refuse(
      "This Surv is of type '", attr(packed, "type"), "'. Only right-censored times can be used, ",
      "as in Surv(time, event)."
    )
  }
  if (!is.null(event) || !is.data.frame(data) || NROW(packed) != nrow(data)) {
    refuse("A Surv needs a row for each of a data frame's, and no `event`. Name the `horizon`.")
  }
  status <- unclass(packed)[, 2]
  states <- attr(packed, "states")
  if (!is.null(states)) {
    status <- factor(status, seq(0, length(states)), c("censored", states))
  }
  columns <- stats::setNames(list(unclass(packed)[, 1], status), paste(name, c("time", "event")))
  is_taken <- vapply(names(columns), function(key) {
    !is.null(data[[key]]) && !identical(data[[key]], columns[[key]])
  }, NA)
  if (any(is_taken)) {
    names(columns) <- utils::tail(make.unique(c(names(data), names(columns))), 2)
  }
  columns
}
