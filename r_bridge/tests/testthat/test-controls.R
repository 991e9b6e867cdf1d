need_engine()

test_that("a formula spans what it does in lm", {
  data <- simulated()
  data$y[which.max(data$y) + 0:1] <- c(-50, 50) # so that no prediction is truncated
  halved <- function(values) pmin(values, median(values))
  outside <- rev(data$z)
  formulas <- c(
    ~ x + z + I(z^2) + log(w), ~ x + poly(z, 3) + g, ~ (x + z + w)^2, ~ x + g * z,
    ~ x + halved(w) + outside + cut(z, c(-Inf, 0, 1, Inf)) + z:I(w > 1)
  )
  for (formula in formulas) {
    fit <- suppressWarnings(quick(data, controls = formula, folds = 1, clip = 0))
    expect_equal(fit$scores, scores_by_lm(data, formula), tolerance = 1e-6)
  }
})

test_that("a dot leaves out the columns that have a role", {
  data <- transform(simulated(), school = rep(1:50, 10), y = y - z^2 - log(w))
  expected <- quick(data, controls = c("x", "z", "g"), cluster = "school")$scores
  expect_identical(quick(data, controls = ~ . - w, cluster = ~school)$scores, expected)
  expect_silent(fit <- quick(data, controls = ~ . - w - y - school, cluster = "school"))
  expect_identical(fit$scores, expected)
})

test_that("a term is missing where its column is", {
  data <- simulated()
  data$w[4] <- NA
  data$g[9] <- NA
  fit <- suppressWarnings(quick(data, controls = ~ log(w) + z:g, missing = "drop"))
  expect_identical(setdiff(1:500, fit$index), c(4L, 9L))
})

test_that("a dictionary mixes with names and formulas", {
  fit <- quick(controls = list(dictionary(~ x + z, degree = 2), "g", ~ log(w)))
  expected <- c("x", "z", "x^2", "x*z", "z^2", "g=a", "g=b", "g=c", "log(w)")
  expect_setequal(fit$selected_union, expected)
})

test_that("controls that cannot be right are refused", {
  expect_refusal(quick(controls = y ~ z), "left side")
  expect_refusal(quick(controls = ~ z + I(y^2)), "'y', which is the outcome")
  expect_refusal(quick(controls = ~ z:d), "'d', which is the treatment")
  expect_refusal(quick(controls = ~ z + d), "'d' is the treatment")
  expect_refusal(quick(controls = ~ offset(z)), "offset")
  expect_refusal(quick(controls = ~zz), "Did you mean 'z'")
  expect_refusal(quick(controls = "z + w"), "no column 'z \\+ w'")
  expect_refusal(quick(controls = ~ log(zz)), "could not evaluate log\\(zz\\)")
  expect_refusal(quick(controls = simulated()), "not a data.frame")
  expect_refusal(quick(controls = ~ factor(x):factor(z):factor(w)), "over the limit")
  expect_refusal(quick(by = ~ log(w)), "plain columns")
})
