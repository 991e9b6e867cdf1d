need_engine()
data <- simulated()
fit <- quick(data, controls = ~ z + I(z^2) + log(w) + g, grid = 11)

test_that("a fit holds nothing but plain values", {
  types <- rapply(unclass(fit), typeof, how = "unlist")
  expect_setequal(types, c("character", "double", "integer", "language", "logical", "raw"))
})

test_that("resmoothing by another column is a fresh smooth of the same scores", {
  expect_silent(again <- resmooth(fit, "w", grid = c(0.5, 1), bandwidth = 0.5))
  fresh <- smooth_scores(fit$scores, data["w"],
    grid = c(0.5, 1), bandwidth = 0.5, n_boot = 200, seed = 1
  )
  expect_equal(confint(again), confint(fresh))
  expect_equal(resmooth(again, ~g)$estimate, as.vector(tapply(fit$scores, data$g, mean)))
  expect_equal(best_linear(fit, ~ z + w)$estimate, unname(coef(lm(fit$scores ~ z + w, data))))
})

test_that("resmoothing finds the rows that were kept, and notices when they have changed", {
  weighted <- quick(data[500:1, ], weights = rep(c(0, 1, 1, 1), 125))
  groups <- data[as.character(weighted$index), "g"]
  expect_warning(by_group <- resmooth(weighted, "g"), "'g' was not among the controls")
  expect_equal(by_group$estimate, as.vector(tapply(weighted$scores, groups, mean)))
  weighted$data <- data
  expect_refusal(resmooth(weighted, "g"), "changed since")
})

test_that("a mistaken argument never gives the default band", {
  expect_refusal(confint(fit, 0.9), "level = 0.9")
  expect_refusal(confint(fit, levle = 0.9), "levle")
  expect_refusal(confint(fit, level = 95), "Write 0.95")
  expect_refusal(confint(fit, side = "both"), "two-sided")
  expect_refusal(confint(fit, side = "lower", kind = "gumbel"), "Gumbel band is two-sided")
  expect_refusal(derivative(derivative(fit)), "needs a fit")
})

test_that("tables agree with the band", {
  band <- confint(fit, level = 0.9)
  expect_identical(as.data.frame(fit, level = 0.9), band)
  expect_identical(summary(fit, level = 0.9)$band, band)
  expect_output(print(summary(fit)), "Average effect.*How often each term")
  expect_identical(generics::tidy(fit, conf.level = 0.9)$conf.low, band$lower)
  expect_named(generics::tidy(fit, conf.int = FALSE), c("x", "estimate", "std.error", "term"))
  expect_equal(generics::glance(fit)$ate, mean(fit$scores))
  expect_identical(generics::tidy(fit$ate)$conf.high, confint(fit$ate)[["upper"]])
  expect_lt(generics::tidy(test_shape(fit, "zero"))$p.value, 0.01)
})

test_that("plots show the band, and never bridge a gap in the data", {
  skip_if_not_installed("ggplot2")
  ribbon <- function(curve) {
    plot <- ggplot2::autoplot(curve, level = 0.9)
    ggplot2::layer_data(plot, Position(function(one) inherits(one$geom, "GeomRibbon"), plot$layers))
  }
  expect_equal(ribbon(fit)$ymin, confint(fit, level = 0.9)$lower)
  apart <- suppressWarnings(quick(transform(data, x = x + 5 * sign(x)), bandwidth = 0.2))
  drawn <- ribbon(apart)
  expect_identical(as.vector(tapply(sign(drawn$x), drawn$group, mean)), c(-1, 1))

  grDevices::pdf(NULL)
  on.exit(grDevices::dev.off())
  others <- lapply(list("g", c("g", "x"), c("x", "z"), c("x", "z", "g")), function(by) {
    suppressWarnings(resmooth(fit, by, grid = if (length(by) > 1) 5))
  })
  for (curve in c(list(fit, apart, ratio(fit)), others)) {
    expect_silent(plot(curve, xlab = "A label"))
    expect_silent(print(ggplot2::autoplot(curve)))
  }
  expect_identical(graphics::par("mfrow"), c(1L, 1L))
  expect_silent(plot(fit, engine = TRUE))
  expect_silent(plot(diagnostics(fit)))
})

test_that("files go to the engine and back", {
  folder <- tempfile()
  expect_true(file.exists(report(fit, folder)))
  loaded <- load_cate(save_cate(fit, file.path(folder, "shared.json")))
  expect_identical(confint(derivative(loaded)), confint(derivative(fit)))
  expect_null(loaded$scores)
  expect_refusal(resmooth(loaded, bandwidth = 1), "without them")
  with_rows <- load_cate(save_cate(fit, file.path(folder, "own.json"), rows = TRUE))
  expect_identical(with_rows$scores, fit$scores)
  expect_equal(read_data(file.path(folder, "band.csv"))$estimate, fit$estimate)
})

test_that("screen_columns finds the modifier among a formula's columns", {
  need_engine()
  set.seed(1)
  table <- data.frame(a = rnorm(3000), u = rnorm(3000), b = rnorm(3000), d = rbinom(3000, 1, 0.5))
  table$y <- table$b + table$d * table$u^2 + rnorm(3000)
  fit <- cate(table, "y", "d", "a", ~ poly(u, 2) + b, bandwidth = "adaptive", seed = 0)
  found <- screen_columns(fit)
  expect_setequal(found$column, c("a", "u", "b"))
  expect_identical(found$column[found$p_value <= 0.01], "u")
  expect_identical(screen_columns(fit, ~b)$column, "b")
  grDevices::pdf(NULL)
  on.exit(grDevices::dev.off())
  expect_identical(plot(found), found)
  page <- readLines(report(fit, tempfile()), encoding = "UTF-8")
  expect_true(any(grepl("Of 3 columns screened, the effect varies with u", page, fixed = TRUE)))
})

test_that("the panel of an outcome is titled with its name", {
  need_engine()
  fit <- cate(simulated(), c("z", "w"), "d", "x", propensity = 0.5, n_boot = 200, seed = 1)
  expect_identical(levels(drawing_of(fit)$rows$panel), c("z", "w"))
  by_group <- quick(by = c("g", "x"))
  expect_identical(levels(drawing_of(by_group)$rows$panel), c("g = b", "g = a", "g = c"))
})
