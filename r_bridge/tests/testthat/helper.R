need_engine <- function() {
  testthat::skip_if_not(has_engine(), "the engine is not installed")
}

# The effect is 1 + x, and z confounds.
simulated <- function(n = 500) {
  set.seed(1)
  data <- data.frame(x = runif(n, -1, 1), z = rnorm(n), w = rexp(n))
  data$g <- factor(sample(c("b", "a", "c"), n, TRUE), c("b", "a", "c"))
  data$d <- rbinom(n, 1, plogis(data$z / 2))
  data$y <- 10 + data$z + data$z^2 + log(data$w) + data$d * (1 + data$x) + rnorm(n)
  data
}

# The outcome bends in z and w, which most tests do not ask this first stage to fit.
quick <- function(data = simulated(), by = "x", controls = ~ z + w, ..., first_stage = "parametric",
                  n_boot = 200, seed = 1) {
  suppressWarnings(
    cate(data, "y", "d", by, controls, ...,
      first_stage = first_stage, n_boot = n_boot, seed = seed
    ),
    classes = "FirstStageWarning"
  )
}

expect_refusal <- function(object, text) {
  testthat::expect_error(object, text, class = "InputError")
}

# The full-sample scores, from R's own models.
scores_by_lm <- function(data, controls) {
  design <- model.matrix(controls, data)
  mean_in <- function(arm) {
    coefficients <- lm.fit(design[data$d == arm, ], data$y[data$d == arm])$coefficients
    drop(design %*% ifelse(is.na(coefficients), 0, coefficients))
  }
  chance <- glm.fit(design, data$d, family = binomial(), control = list(epsilon = 1e-11))$fitted
  by_formula(data, mean_in(0), mean_in(1), chance)
}

by_formula <- function(data, untreated, treated, chance) {
  corrected <- ifelse(data$d, (data$y - treated) / chance, (untreated - data$y) / (1 - chance))
  unname(drop(treated - untreated + corrected))
}
