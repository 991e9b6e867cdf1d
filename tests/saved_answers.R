# What a result from readRDS can be asked. Beside the files in tests/saved are their releases' answers.
library(catebands)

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
    untreated = potential_outcome(curves$survey, "untreated")$estimate,
    balance = numbers_in(diagnostics(curves$formula)$balance),
    far = critical_value(curves$gap, 0.999)
  )
}

write_numbers <- function(numbers, path) {
  jsonlite::write_json(lapply(numbers, function(values) sprintf("%.17g", values)), path)
}

# Of a fit for each estimand.
presented_designs <- function(fits) {
  grDevices::pdf(NULL)
  on.exit(grDevices::dev.off())
  lapply(fits, function(fit) {
    plot(fit)
    utils::capture.output(print(fit), summary(fit), generics::glance(fit))
    c(numbers_in(confint(fit)), fit$overall$estimate, fit$scores[1:5])
  })
}

computed_designs <- function(fits) {
  list(
    tests = vapply(fits, function(fit) test_shape(fit, "zero")$statistic, 0),
    by_x1 = unlist(lapply(fits, function(fit) resmooth(fit, "x1", grid = 3)$estimate)),
    parts = c(arm(fits$arms, 2)$estimate, since(fits$did, 1)$estimate),
    bounds = confint(sensitivity(fits$treated))$most
  )
}
