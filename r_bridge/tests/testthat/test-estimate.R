need_engine()

test_that("set.seed governs a fit without a seed, and a seed leaves R's generator alone", {
  data <- simulated()
  after_seed <- function(number) {
    set.seed(number)
    suppressWarnings(quick(data, seed = NULL))
  }
  fit <- after_seed(5)
  expect_identical(confint(after_seed(5)), confint(fit))
  expect_false(identical(after_seed(6)$fold_ids, fit$fold_ids))
  before <- globalenv()$.Random.seed
  expect_identical(confint(suppressWarnings(quick(data, seed = fit$seed))), confint(fit))
  expect_identical(globalenv()$.Random.seed, before)
})

test_that("predictions from glmnet and ranger become the scores", {
  skip_if_not_installed("glmnet")
  skip_if_not_installed("ranger")
  data <- simulated()
  x <- as.matrix(data[c("x", "z", "w")])
  forest <- function(arm) {
    predict(ranger::ranger(y ~ x + z + w, data[data$d == arm, ], num.trees = 20), data)$predictions
  }
  means <- list(untreated = forest(0), treated = forest(1))
  chance <- predict(glmnet::glmnet(x, data$d, "binomial", lambda = 0.01), x, type = "response")
  expected <- by_formula(data, means$untreated, means$treated, chance)
  for (given in list(means, do.call(cbind, means))) {
    fit <- suppressWarnings(cate(data, "y", "d", "x", predictions = given, propensity = chance))
    expect_equal(fit$scores, expected)
  }
})

test_that("scikit-learn's models and pipelines serve as the first stage", {
  line <- learner(
    "sklearn.pipeline.make_pipeline",
    learner("sklearn.preprocessing.PolynomialFeatures", degree = 1),
    learner("sklearn.linear_model.LinearRegression")
  )
  expect_equal(
    quick(first_stage = learners(line), propensity = 0.5)$ate$estimate,
    quick(propensity = 0.5)$ate$estimate,
    tolerance = 1e-3
  )
  using <- function(...) quick(first_stage = learners(learner(...)), propensity = 0.5)
  expect_refusal(using("sklearn.linear_model.Rige"), "Did you mean 'Ridge'")
  expect_refusal(using("Ridge"), "full name")
  expect_refusal(using("sklearn.linear_model.Ridge", alhpa = 1), "alhpa")
})

test_that("names on a vector count only when they are those of columns", {
  data <- simulated()
  ends <- quantile(data$x, c(0.2, 0.8))
  expect_equal(quick(data, grid = ends)$grid$x, unname(ends))
  expect_equal(quick(data, grid = list(0.25))$grid$x, 0.25)
  fit <- quick(data, c("x", "z"), bandwidth = c(z = 0.9, x = 0.5), grid = 3)
  expect_equal(fit$bandwidth, c(0.5, 0.9))
})

test_that("refusals and warnings are R conditions, with no traceback", {
  error <- tryCatch(quick(fold = 3), error = identity)
  expect_s3_class(error, "InputError")
  expect_match(conditionMessage(error), "^estimate\\(\\) has no option 'fold'.*'folds'\\?$")
  expect_null(conditionCall(error))
  clipped <- function() quick(controls = ~ z + I(z^2) + log(w), clip = 0.45)
  for (again in 1:2) {
    warning <- tryCatch(clipped(), warning = identity)
    expect_s3_class(warning, "OverlapWarning")
    expect_s3_class(warning, "HdcateWarning")
  }
  expect_identical(conditionMessage(warning), suppressWarnings(clipped())$warnings[1])
  expect_match(suppressWarnings(quick())$warnings[1], "in cate()", fixed = TRUE)
  expect_refusal(cate(simulated(), "y", "d", "x", "z", 4), "needs its name")
  expect_refusal(cate(as.matrix(simulated()), "y", "d", "x"), "as.data.frame")
  expect_refusal(cate(simulated(), simulated()$y, "d", "x"), "names in quotes")
  expect_refusal(quick(seed = NA), "seed")
  expect_refusal(quick(first_stage = lm), "`first_stage` is a function")
  expect_refusal(quick(weights = ~ g + w), "takes one column")
  expect_refusal(quick(folds = 2, folds = 3), "given twice")
  expect_refusal(quick(simulated()[0, ]), "0 usable rows")
})

test_that("the engine is never installed by name", {
  for (source in list("hdcate", "hdcate==0.1", "--index-url=x", tempdir(), NULL)) {
    expect_refusal(install_engine(source), "clone of the project")
  }
  expect_identical(
    as_requirement("https://example.org/hdcate.git", "files"),
    "hdcate[files] @ git+https://example.org/hdcate.git"
  )
})

test_that("generated data come with their true curve", {
  drawn <- generate_data("dgp1", n = 50, p = 4, seed = 1)
  expect_named(drawn$data, c("y", "d", drawn$controls))
  expect_identical(drawn$controls, paste0("x", 1:4))
  expect_identical(drawn$effect(c(-1, 2)), c(9, 12))
  expect_identical(drawn$effect(0), 10)
  expect_refusal(generate_data("dgp"), "dgp1")
})

test_that("the installer's Python keeps its own libraries", {
  path <- "/usr/lib/R/lib:/usr/lib/x86_64-linux-gnu:/usr/lib64:/opt/python/lib"
  expect_identical(without_system_folders(path), "/usr/lib/R/lib:/opt/python/lib")
})
