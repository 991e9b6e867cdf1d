# `controls` as the engine takes it: names and dictionaries. R evaluates a formula's terms itself,
# so that they keep R's meaning, and adds them to the table as columns.

most_formula_values <- 5e8

dictionary <- function(columns, degree = 2, interactions = NULL) {
  engine_option("dictionary", columns = columns, degree = degree, interactions = interactions)
}

learners <- function(outcome = NULL, propensity = NULL, raw = FALSE) {
  engine_option("learners", outcome = outcome, propensity = propensity, raw = raw)
}

learner <- function(.name, ...) {
  if (!is_string(.name)) {
    refuse("learner() takes a full name, such as \"sklearn.ensemble.RandomForestRegressor\".")
  }
  given <- list(...)
  is_named <- nzchar(names(given) %||% character(length(given)))
  positional <- unname(given[!is_named])
  engine_option("learner", name = .name, positional = positional, named = given[is_named])
}

engine_option <- function(type, ...) {
  structure(list(...), class = "cate_option", type = type)
}

`%||%` <- function(value, otherwise) {
  if (is.null(value)) otherwise else value
}

# `roles` holds the names of the outcome, the treatment, and any other column that a dot omits.
read_controls <- function(controls, data, roles) {
  found <- list2env(list(columns = list(), variables = character()))
  read <- function(item) {
    if (inherits(item, "formula")) {
      as.list(formula_columns(item, data, roles, found))
    } else if (identical(attr(item, "type"), "dictionary")) {
      item$columns <- read(item$columns)
      list(item)
    } else if (is.character(item) && is.null(dim(item))) {
      as.list(as.character(item))
    } else if (is.null(item) || identical(class(item), "list")) {
      do.call(c, unname(lapply(item, read)))
    } else {
      refuse(
        "`controls` takes names, a formula or a dictionary(), not a ", class(item)[1], ". Put ",
        "the values in the table, and pass their names."
      )
    }
  }
  items <- read(controls)
  list(items = items, columns = found$columns, variables = found$variables)
}

# Returns the names of the formula's columns, and adds those that it computed to `found`.
formula_columns <- function(formula, data, roles, found) {
  if (length(formula) != 2) {
    refuse("The formula ", deparse1(formula), " has a left side. Give only ~ a + b.")
  }
  if (!is.data.frame(data)) {
    return(column_names(formula, "controls"))
  }
  omitted <- setdiff(unlist(roles), all.vars(formula))
  others <- as.data.frame(data)[0, !names(data) %in% omitted, drop = FALSE]
  terms <- in_formula(formula, stats::terms(formula, data = others, keep.order = TRUE))
  if (!is.null(attr(terms, "offset"))) {
    refuse("An offset() has no meaning among the controls. Remove it from the formula.")
  }
  variables <- as.list(attr(terms, "variables"))[-1]
  labels <- attr(terms, "term.labels")
  unlist(lapply(seq_along(labels), function(j) {
    parts <- variables[attr(terms, "factors")[, j] > 0]
    if (is_column_name(parts, data, environment(formula))) {
      return(as.character(parts[[1]]))
    }
    used <- unique(unlist(lapply(parts, all.vars)))
    refuse_roles_in_term(labels[j], used, roles)
    columns <- term_columns(labels[j], data, environment(formula))
    # A column of the table may be called "log(age)" too.
    names(columns) <- utils::tail(make.unique(c(names(data), names(columns))), length(columns))
    found$columns[names(columns)] <- columns
    found$variables <- union(found$variables, intersect(used, names(data)))
    names(columns)
  }))
}

# A name that R cannot find either goes to the engine, which offers the nearest ones.
is_column_name <- function(parts, data, environment) {
  if (length(parts) > 1 || !is.name(parts[[1]])) {
    return(FALSE)
  }
  name <- as.character(parts[[1]])
  name %in% names(data) || NROW(get0(name, environment)) != nrow(data)
}

refuse_roles_in_term <- function(label, used, roles) {
  for (role in c("outcome", "treatment")) {
    if (any(roles[[role]] %in% used)) {
      refuse(
        "The term ", label, " uses '", intersect(roles[[role]], used)[1], "', which is the ", role,
        ", so it cannot be a control. Remove it from the formula."
      )
    }
  }
}

# Each level gets an indicator, as in the engine, so that no result depends on a reference level.
term_columns <- function(label, data, environment) {
  formula <- stats::reformulate(label, intercept = FALSE, env = environment)
  used <- formula_variables(formula, data)
  frame <- in_formula(label, stats::model.frame(formula, used, na.action = stats::na.pass))
  if (nrow(frame) != nrow(data)) {
    refuse("The term ", label, " has ", nrow(frame), " rows, but the data have ", nrow(data), ".")
  }
  if (length(frame) == 1 && NCOL(frame[[1]]) == 1) {
    return(stats::setNames(list(frame[[1]]), label))
  }
  is_text <- vapply(frame, is.character, NA)
  frame[is_text] <- lapply(frame[is_text], factor)
  refuse_too_wide(label, frame)
  matrix <- in_formula(label, stats::model.matrix(attr(frame, "terms"), frame))
  stats::setNames(lapply(seq_len(ncol(matrix)), function(j) unname(matrix[, j])), colnames(matrix))
}

formula_variables <- function(formula, data) {
  used <- as.list(data)[intersect(all.vars(formula), names(data))]
  for (name in names(used)[vapply(used, inherits, NA, "haven_labelled")]) {
    used[[name]] <- unlabelled(used[[name]], paste0("Column '", name, "'"))
  }
  used
}

refuse_too_wide <- function(label, frame) {
  width <- prod(vapply(frame, function(part) max(nlevels(part), NCOL(part)), 0))
  if (width * nrow(frame) > most_formula_values) {
    refuse(
      "The term ", label, " makes ", format(width, big.mark = ","), " columns, over the limit of ",
      "500 million values. Group the levels, or use dictionary(), which is never held whole."
    )
  }
}

in_formula <- function(what, expression, role = "controls") {
  tryCatch(expression, error = function(condition) {
    shown <- if (is.character(what)) what else deparse1(what)
    refuse("R could not evaluate ", shown, " in `", role, "`: ", conditionMessage(condition))
  })
}
