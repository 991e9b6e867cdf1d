# Has the calling convention of the authors' drcate.R, and none of its statistics.
# Each result is a simple function of one argument, so a test can see where the arguments went.
drcate <- function(Y, X, V, D, alpha = 0.05, ps = "logit") { # nolint: object_name_linter.
  curve <- function(x) mean(Y) + ncol(V) * x
  half_width <- alpha * c(logit = 1, probit = 2)[[ps]]
  list(
    ate = mean(D) + sum(V[1, ]),
    bwidth = stats::sd(X) / 10,
    drcate_func = curve,
    drcate_ci_func = function(x) rbind(curve(x) - half_width, curve(x) + half_width)
  )
}
