need_engine()
data <- simulated()
data$y <- data$y - data$z^2 - log(data$w)
attr(data$x, "label") <- "Age"
fit <- cate(data, "y", "d", "x", ~z, first_stage = "parametric", n_boot = 200, grid = 101)

test_that("coef, vcov and predict agree with the band and with a contrast", {
  expect_equal(unname(coef(fit)), fit$estimate)
  v <- vcov(fit)
  expect_identical(rownames(v), names(coef(fit)))
  apart <- contrast(fit, fit$grid$x[3], fit$grid$x[5])
  expect_equal(sqrt(v[3, 3] + v[5, 5] - 2 * v[3, 5]), apart$se, tolerance = 1e-3)
  expect_equal(unname(sqrt(diag(vcov(ratio(fit))))), ratio(fit)$se)

  found <- predict(fit, data.frame(x = c(0.3, NA, -0.2)), "confidence", kind = "pointwise")
  expected <- confint(resmooth(fit, grid = c(0.3, -0.2)), kind = "pointwise")
  expect_equal(unname(found[-2, ]), unname(as.matrix(expected[c(2, 4, 5)])))
  expect_true(all(is.na(found[2, ])))
  expect_refusal(predict(fit, data.frame(z = 1)), "by columns: x")
})

test_that("update keeps the seed, and a dot is the old controls", {
  expected <- quick(data, controls = ~ z + w, grid = 101, seed = fit$seed)
  expect_identical(coef(update(fit, ~ . + w)), coef(expected))
  expect_named(coef(update(fit, by = NULL, grid = NULL)), "Overall")
  expect_refusal(update(resmooth(fit, grid = 5), folds = 2), "straight from cate")
})

test_that("best_linear takes lm's formulas", {
  expected <- coef(lm(fit$scores ~ I(x^2) + x * z, data))
  found <- expect_silent(best_linear(fit, ~ I(x^2) + x * z))
  expect_equal(found$estimate, unname(expected))
  expect_identical(found$term[-1], names(expected)[-1])
  expect_refusal(best_linear(fit, ~ log(y)), "is the outcome")
})

test_that("a comparison has each fit's numbers, under the columns' labels", {
  both <- compare(narrow = fit, "a_b" = sensitivity(fit), at = 0.5, labels = c(y = "wage"))
  table <- as.data.frame(both)
  expect_named(table, c("term", "statistic", "narrow", "a_b"))
  expect_equal(table$narrow[table$term == "Age = 0.5"][1], confint(fit, at = 0.5)$estimate)
  expect_output(print(to_latex(both)), "Effect of d on wage, by Age.*a\\\\_b")
  expect_refusal(compare(fit, fit), "named fits")
  drawn <- ggplot2::autoplot(both)
  expect_identical(c(drawn$labels$x, drawn$labels$y), c("Age", "Effect of d on wage"))
  expect_equal(drawn$data$upper, c(confint(fit)$upper, confint(both$results$a_b)$upper))
})

test_that("a ratio is drawn on a log scale, and bounds without the engine's figure", {
  grDevices::pdf(NULL)
  on.exit(grDevices::dev.off())
  plot(ratio(fit))
  expect_true(graphics::par("ylog"))
  expect_refusal(plot(fit, add = TRUE), "on the scale")
  bounds <- sensitivity(fit)
  plot(bounds, col = "red")
  expect_lt(graphics::par("usr")[3], min(bounds$band$lower))
  expect_equal(ggplot2::autoplot(bounds)$data$inner_upper, bounds$band$most)
})

test_that("an estimate is tidied as modelsummary asks", {
  expect_identical(tidy(fit$ate, vcov = NULL, coef_rename = FALSE)$estimate, fit$ate$estimate)
  expect_refusal(tidy(fit$ate, vcov = "HC1"), "no other `vcov`")
})

test_that("a plot shows every group's label, and the whole of an added curve", {
  path <- tempfile()
  grDevices::pdf(path, compress = FALSE, useKerning = FALSE)
  data <- simulated(1200)
  data$state <- rep_len(datasets::state.name[25:36], nrow(data))
  plot(quick(data, by = "state"))
  plot(fit)
  higher <- quick(transform(data, y = y + 20 * d, x = x + 1))
  plot(higher, add = TRUE)
  frame <- graphics::par("usr")
  plot(fit, ylim = c(0, 1), yaxs = "i")
  plot(higher, add = TRUE)
  expect_equal(graphics::par("usr")[3:4], c(0, 1))
  grDevices::dev.off()

  both <- rbind(confint(fit), confint(higher))
  expect_true(all(both$x > frame[1], both$x < frame[2]))
  expect_true(all(both$lower > frame[3], both$upper < frame[4]))
  drawn <- readLines(path, warn = FALSE)
  for (state in unique(data$state)) expect_match(drawn, state, all = FALSE, useBytes = TRUE)
})
