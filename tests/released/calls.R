# The frozen calls in R. Add to them, and change none.
library(catebands)

fits_of <- function(table) {
  fitted <- function(..., outcome = "y", by = "x1", controls = ~ x2 + x3 + g) {
    cate(table, outcome, "d", by, controls, ..., n_boot = 200, seed = 1)
  }
  table$day <- as.Date(table$day)
  fit <- fitted(grid = 7, first_stage = "lasso-ridge")
  groups <- fitted(by = c("x1", "g"), grid = 4, first_stage = "hdm")
  list(
    fit = fit, groups = groups, slope = derivative(fit), ratio = ratio(fit),
    gap = difference(groups, "a", "b"),
    survey = fitted(grid = 5, first_stage = "cv-lasso", cluster = ~school, weights = "w"),
    formula = fitted(grid = 5, first_stage = "parametric", controls = ~ poly(x2, 2) + x3:g),
    dates = fitted(by = "day", grid = 5, first_stage = "post-lasso", repeats = 2),
    paper = fitted(grid = 5, first_stage = "post-lasso", method = "paper", clip = 0),
    low = lee_okui_whang(table, "y", "d", "x1", ~ x2 + x3, bandwidth = 0.2, grid = 5, seed = 1),
    scores = smooth_scores(table$y, table$x1, grid = 5, n_boot = 200, seed = 1)
  )
}

numbers_in <- function(table) {
  unlist(Filter(is.numeric, table), use.names = FALSE)
}

# What a stored result answers without Python.
presented <- function(curves) {
  grDevices::pdf(NULL)
  on.exit(grDevices::dev.off())
  fit <- curves$fit
  of_curves <- lapply(curves, function(curve) {
    plot(curve)
    utils::capture.output(print(curve), summary(curve), print(ggplot2::autoplot(curve)))
    c(
      numbers_in(confint(curve)), numbers_in(confint(curve, level = 0.87, side = "lower")),
      numbers_in(generics::tidy(curve, conf.level = 0.9, kind = "pointwise")),
      critical_value(curve, 0.9), curve$estimate, curve$se
    )
  })
  c(of_curves, list(
    gumbel = numbers_in(confint(fit, level = 0.9, kind = "gumbel")),
    average = c(confint(fit$ate), confint(fit$ate, level = 0.87), fit$ate$p_value),
    glance = numbers_in(generics::glance(fit)[c("ate", "ate.std.error", "critical.value", "nobs")]),
    members = c(fit$scores[1:5], fit$propensity[1:5], fit$bandwidth, nrow(fit$selected))
  ))
}

computed <- function(curves) {
  fit <- curves$fit
  list(
    test = test_shape(fit, "zero")$statistic,
    contrast = confint(contrast(fit, 0.3, -0.4)),
    linear = numbers_in(best_linear(fit, ~ x2 + g)),
    resmoothed = numbers_in(confint(resmooth(fit, "x2", grid = 4))),
    untreated = numbers_in(confint(potential_outcome(curves$survey, "untreated"))),
    balance = numbers_in(diagnostics(curves$formula)$balance),
    far = critical_value(curves$gap, 0.999)
  )
}

write_numbers <- function(numbers, path) {
  jsonlite::write_json(lapply(numbers, function(values) sprintf("%.17g", values)), path)
}
