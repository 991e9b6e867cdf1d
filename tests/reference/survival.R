# Writes survival.json. Run it in this folder, with survival and jsonlite.
library(survival)

pbc <- transform(pbc[1:312, ], years = time / 365.25, dead = status == 2, w = 1 + id %% 3)
rotterdam$years <- rotterdam$dtime / 365.25
by_arm <- function(estimate, se) list(estimate = unname(estimate), se = unname(se))
risk <- function(fit, horizon) {
  at <- summary(fit, times = horizon)
  by_arm(1 - at$surv, at$std.err)
}
restricted <- summary(survfit(Surv(years, dead) ~ trt, pbc), rmean = 10)$table
competing <- survfit(Surv(years, factor(status)) ~ trt, pbc)
at_eight <- summary(competing, times = 8)
in_state <- summary(competing, rmean = 8)$table
values <- list(
  version = format(packageVersion("survival")),
  rotterdam = risk(survfit(Surv(years, death) ~ hormon, rotterdam), 10),
  # Whole years, so that events, censoring and the horizon are tied.
  tied = risk(survfit(Surv(ceiling(years), death) ~ hormon, rotterdam), 8),
  restricted = by_arm(restricted[, "rmean"], restricted[, "se(rmean)"]),
  weighted = risk(survfit(Surv(years, dead) ~ trt, pbc, weights = w, robust = TRUE), 8),
  transplant = by_arm(at_eight$pstate[, 2], at_eight$std.err[, 2]),
  death = by_arm(at_eight$pstate[, 3], at_eight$std.err[, 3]),
  not_lost = list(estimate = 8 - unname(in_state[5:6, "rmean"]))
)
jsonlite::write_json(values, "survival.json", auto_unbox = TRUE, digits = 14, pretty = TRUE)
