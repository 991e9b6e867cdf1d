# The functions that make a fit. Their options go to the engine by name.

cate <- function(data, outcome, treatment, by = NULL, controls = NULL, ..., seed = NULL) {
  given <- study(data, outcome, treatment, by, controls, list(...), seed)
  fitted_by("estimate", given, match.call())
}

lee_okui_whang <- function(data, outcome, treatment, by, controls = NULL, ..., seed = NULL) {
  given <- study(data, outcome, treatment, by, controls, list(...), seed)
  fitted_by("lee_okui_whang", given, match.call())
}

abrevaya_hsu_lieli <- function(data, outcome, treatment, by, controls = NULL, ..., seed = NULL) {
  given <- study(data, outcome, treatment, by, controls, list(...), seed)
  fitted_by("abrevaya_hsu_lieli", given, match.call())
}

smooth_scores <- function(scores, x, ..., seed = NULL) {
  columns <- if (is.data.frame(x) || NCOL(x) > 1) as.data.frame(x) else list(x = x)
  options <- c(list(scores = scores, x = x, seed = seed_or_drawn(seed)), named_options(list(...)))
  as_fit(call_engine("smooth", options, names(columns)), columns)
}

births <- function() {
  call_engine("births", list())
}

generate_data <- function(design, n = 1000, p = 100, seed = NULL) {
  options <- list(design = design, n = n, p = p, seed = seed_or_drawn(seed))
  drawn <- ask_engine("generated", list(options = options))
  effect <- function(x1) ask_engine("generated", list(options = options, x1 = as.numeric(x1)))
  list(data = drawn$data, controls = unlist(drawn$controls), effect = effect)
}

read_data <- function(path, ...) {
  call_engine("read", c(list(path = path), named_options(list(...))))
}

load_cate <- function(path) {
  as_fit(call_engine("load", list(path = path)), NULL)
}

compare_with_low <- function(data, outcome, treatment, by, controls = NULL, ..., drcate = NULL,
                             link = "logit", level = 0.95, seed = NULL) {
  given <- study(data, outcome, treatment, by, controls, list(...), seed)
  request <- list(options = given$options, level = level)
  inputs <- ask_engine("comparison inputs", c(request, list(link = link, drcate = drcate)))
  # The engine ships the R code, so that Python and R run the same copy.
  entry <- eval(parse(file.path(inputs[[1]], "entry.R"), encoding = "UTF-8"), baseenv())
  found <- ask_engine("comparison", c(request, list(answer = do.call(entry, inputs))))
  found$fit <- with_data(found$fit, given)
  found$table <- with_times_like(found$table, found$fit$like)
  as_result(found, "cate_comparison")
}

call_engine <- function(name, options, columns = character()) {
  ask_engine("function", list(name = name, options = options), columns)
}

fitted_by <- function(name, given, call) {
  fields <- call_engine(name, given$options, names(given$data))
  with_data(c(fields, list(call = call)), given)
}

study <- function(data, outcome, treatment, by, controls, options, seed) {
  if (!is.data.frame(data) && !is_string(data)) {
    refuse("`data` is a ", class(data)[1], ". Convert it with as.data.frame().")
  }
  options <- named_options(options)
  for (name in names(Filter(function(option) inherits(option, "formula"), options))) {
    read <- if (name %in% c("cluster", "absorb")) column_names else one_column
    options[[name]] <- read(options[[name]], name)
  }
  outcome <- read_outcome(outcome, data)
  data <- outcome$data
  roles <- list(outcome = outcome$columns, treatment = column_names(treatment, "treatment"))
  # c(a = 0.2, b = 0.8) is by arm. The names on a value for each row mean nothing.
  if (!is.null(names(options$propensity)) && length(options$propensity) %in% 2:20 &&
        length(options$propensity) != NROW(data)) {
    options$propensity <- as.list(options$propensity)
  }
  with_a_role <- options[
    c("cluster", "strata", "weights", "absorb", "folds", "propensity", "predictions")
  ]
  if (is.list(options$estimand)) {
    with_a_role$design <- unclass(options$estimand)[c("instrument", "unit", "time")]
  }
  controls <- read_controls(controls, data, c(roles, named_columns(with_a_role)))
  roles["outcome"] <- list(outcome$outcome)
  options <- c(
    roles, list(by = column_names(by, "by"), controls = controls$items), options,
    list(seed = seed_or_drawn(seed))
  )
  options$data <- sending(data, options, controls$columns)
  list(data = data, variables = controls$variables, options = options)
}

# Only the columns that the options name are copied to Python. The engine reads a path itself.
sending <- function(data, options, further_columns = list()) {
  if (is_string(data)) {
    return(normalizePath(data, mustWork = FALSE))
  }
  structure(
    c(as.list(data), further_columns),
    class = "data.frame", row.names = .row_names_info(data, 0L), sent = named_columns(options)
  )
}

named_columns <- function(options) {
  texts <- rapply(options, identity, "character", how = "unlist")
  unique(as.character(texts))
}

# Names, or a formula of bare names.
column_names <- function(given, role) {
  if (inherits(given, "formula") && length(given) == 2) {
    if (!is_plain_formula(given)) {
      refuse("`", role, "` takes plain columns, not ", deparse1(given), ". Add one to the data.")
    }
    return(all.vars(given))
  }
  if (!is.null(given) && !is.character(given)) {
    refuse("`", role, "` takes column names in quotes, not a ", class(given)[1], ".")
  }
  as.vector(given)
}

is_plain_formula <- function(formula) {
  all(setdiff(all.names(formula), c("~", "+")) %in% all.vars(formula))
}

# As in weights = ~ w.
one_column <- function(formula, role) {
  name <- column_names(formula, role)
  if (length(name) != 1) {
    refuse("`", role, "` takes one column, not ", deparse1(formula), ".")
  }
  name
}

named_options <- function(options) {
  if (sum(nzchar(names(options))) < length(options)) {
    refuse("Every further option needs its name, as in folds = 4.")
  }
  if (anyDuplicated(names(options))) {
    refuse("`", names(options)[anyDuplicated(names(options))], "` is given twice. Keep one.")
  }
  options
}

seed_or_drawn <- function(seed) {
  seed %||% sample.int(.Machine$integer.max, 1)
}
