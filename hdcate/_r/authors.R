# Calls the user's own copy of the authors' drcate.R, and reads its result in the form of ours.

# `grid` and `critical_value` come from low.R, as drcate returns neither.
authors_curve <- function(path, y, d, x, controls, link, level, grid, critical_value) {
  # drcate.R itself fails without saying which package it lacks.
  code <- readLines(path, warn = FALSE)
  for (package in c("locpol", "ggplot2")) {
    if (any(grepl(package, code, useBytes = TRUE)) && !requireNamespace(package, quietly = TRUE)) {
      stop("drcate.R needs the R packages locpol and ggplot2. Install ", package, ".")
    }
  }
  program <- new.env(parent = globalenv())
  source(path, local = program)
  if (!is.function(program$drcate)) {
    stop(path, " defines no function `drcate`. Give the path of the authors' drcate.R.")
  }
  others <- controls[, colSums(controls != x) > 0, drop = FALSE]
  fit <- program$drcate(Y = y, X = x, V = others, D = d, alpha = 1 - level, ps = link)
  if (identical(fit$bwidth, 0.01)) {
    stop(
      "drcate could not compute its bandwidth, and fell back on 0.01. ",
      "Leave out its path and give `bandwidth=` a number."
    )
  }
  band <- fit$drcate_ci_func(grid) # one column per grid point
  critical <- critical_value(diff(range(grid)) / fit$bwidth, level)
  list(
    grid = grid,
    estimate = fit$drcate_func(grid),
    se = (band[2, ] - band[1, ]) / (2 * critical),
    lower = band[1, ],
    upper = band[2, ],
    bandwidth = fit$bwidth,
    critical_value = critical,
    ate = fit$ate
  )
}
