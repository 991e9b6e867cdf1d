# The doubly robust estimator of Lee, Okui and Whang, with its analytic uniform band.
# It shares no code with the Python version, so that each checks the other.

# `controls` is a numeric matrix that has `x` among its columns.
lee_okui_whang <- function(y, d, x, controls, link = "logit", bandwidth = NULL, level = 0.95) {
  n <- length(y)
  controls <- independent_columns(controls)
  parameters <- 3 * ncol(controls) + 3
  if (n <= max(parameters, 9)) {
    stop(
      "The estimator needs more than ", max(parameters, 9), " rows for ", ncol(controls),
      " controls, and got ", n, ". Use fewer controls."
    )
  }
  grid <- central_grid(x)
  scores <- doubly_robust_scores(y, d, controls, link)
  if (is.null(bandwidth)) {
    bandwidth <- undersmoothed_bandwidth(x, scores)
  }
  fits <- vapply(grid, local_fit, c(estimate = 0, variance = 0), x, scores, bandwidth)
  estimate <- fits["estimate", ]
  se <- sqrt(fits["variance", ] * n / (n - parameters))
  critical <- critical_value(diff(range(grid)) / bandwidth, level)
  list(
    grid = grid,
    estimate = estimate,
    se = se,
    lower = estimate - critical * se,
    upper = estimate + critical * se,
    bandwidth = bandwidth,
    critical_value = critical,
    ate = mean(scores)
  )
}

central_grid <- function(x) {
  n <- length(x)
  ends <- sort(x)[c(floor(n / 10), ceiling(9 * n / 10))]
  if (ends[1] == ends[2]) {
    stop("`by` is ", ends[1], " in the central 80% of the rows. Choose a column that varies.")
  }
  seq(ends[1], ends[2], length.out = 101)
}

doubly_robust_scores <- function(y, d, controls, link) {
  # Centring keeps a column such as a year from looking collinear with the intercept.
  controls <- scale(controls, scale = FALSE)
  treated <- arm_mean(y, controls, d == 1, "treated")
  untreated <- arm_mean(y, controls, d == 0, "untreated")
  propensity <- fitted_propensity(d, controls, link)
  treated - untreated +
    d * (y - treated) / propensity - (1 - d) * (y - untreated) / (1 - propensity)
}

# A factor arrives with an indicator for every level, and glm at a tight tolerance misses that.
independent_columns <- function(controls) {
  decomposition <- qr(scale(controls, scale = FALSE))
  controls[, sort(decomposition$pivot[seq_len(decomposition$rank)]), drop = FALSE]
}

arm_mean <- function(y, controls, in_arm, arm) {
  if (sum(in_arm) <= ncol(controls) + 1) {
    stop(
      "There are ", sum(in_arm), " ", arm, " rows, too few for a regression on ",
      ncol(controls), " controls. Use fewer controls."
    )
  }
  coefficients <- stats::coef(stats::lm(y ~ controls, subset = in_arm))
  coefficients[is.na(coefficients)] <- 0 # lm's mark for a collinear column
  drop(cbind(1, controls) %*% coefficients)
}

fitted_propensity <- function(d, controls, link) {
  # glm's default tolerance leaves a probit with only about five digits.
  fit <- stats::glm(d ~ controls, family = stats::binomial(link), epsilon = 1e-12, maxit = 100)
  propensity <- unname(stats::fitted(fit))
  if (!fit$converged || all((propensity > 0.5) == d)) {
    stop(
      "The ", link, " for the treatment has no finite estimate. ",
      "Remove the controls that separate the treated from the untreated."
    )
  }
  propensity
}

undersmoothed_bandwidth <- function(x, scores) {
  plug_in <- tryCatch(KernSmooth::dpill(x, scores), error = conditionMessage)
  if (!is.numeric(plug_in) || !is.finite(plug_in) || plug_in <= 0) {
    stop(
      "The plug-in bandwidth cannot be computed (KernSmooth::dpill gave: ", plug_in, "). ",
      "Give `bandwidth=` a number."
    )
  }
  plug_in * length(x)^(1 / 5 - 2 / 7)
}

local_fit <- function(point, x, scores, bandwidth) {
  distance <- (x - point) / bandwidth
  kernel <- stats::dnorm(distance)
  line <- if (any(kernel > 0)) stats::coef(stats::lm(scores ~ distance, weights = kernel)) else NA
  if (anyNA(line)) {
    stop(
      "Too few distinct values lie within bandwidth=", signif(bandwidth, 4), " of grid point ",
      signif(point, 6), ". Increase the bandwidth."
    )
  }
  spread <- stats::weighted.mean((scores - line[[1]])^2, kernel)
  c(estimate = line[[1]], variance = spread / (2 * sqrt(pi) * sum(kernel)))
}

critical_value <- function(bandwidths_in_range, level) {
  a_squared <- max(0, 2 * log(bandwidths_in_range) + 2 * log(sqrt(0.5) / (2 * pi)))
  squared <- a_squared - 2 * log(log(level^(-1 / 2)))
  if (squared <= 0) {
    stop("The analytic band does not exist at level=", level, ". Choose a higher level.")
  }
  sqrt(squared)
}
