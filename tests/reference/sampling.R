# Writes sampling.csv and sampling.json. Run it in this folder, with survey, fixest and jsonlite.
set.seed(1)
data <- expand.grid(week = 1:12, store = 1:24)
n <- nrow(data)
data$stratum <- rep(1:6, c(2, 3, 3, 4, 5, 7))[data$store]
data$psu <- ave(data$store, data$stratum, FUN = function(store) store - min(store))
data$w <- round(runif(n, 1, 3) * data$stratum, 2)
data$x <- round(rnorm(n) + rnorm(12)[data$week] + rnorm(24)[data$store], 3)
data$y <- round(data$x + rnorm(n) + rnorm(12)[data$week] + rnorm(24)[data$store] + data$stratum, 3)
data$kept <- data$store != 24
data$lone <- ifelse(data$store == 24, 7, data$stratum)
write.csv(data, "sampling.csv", row.names = FALSE)

options(survey.lonely.psu = "adjust")
surveyed <- function(ids, strata, rows = TRUE) {
  design <- survey::svydesign(ids, strata = strata, weights = ~w, data = data, nest = TRUE)[rows, ]
  mean <- survey::svymean(~y, design)
  c(estimate = unname(coef(mean)), se = survey::SE(mean)[[1]], dof = survey::degf(design))
}
crossed <- function(formula) {
  correction <- fixest::ssc(adj = FALSE, cluster.df = "conventional")
  fit <- fixest::feols(formula, data, cluster = ~ store + week, ssc = correction)
  c(estimate = tail(unname(coef(fit)), 1), se = tail(unname(fixest::se(fit)), 1))
}
values <- list(
  rows = surveyed(~1, ~stratum), clusters = surveyed(~psu, ~stratum),
  domain = surveyed(~psu, ~stratum, data$kept), lone = surveyed(~store, ~lone),
  two_way_mean = crossed(y ~ 1), two_way_slope = crossed(y ~ x)
)
versions <- lapply(c(survey = "survey", fixest = "fixest"), function(p) format(packageVersion(p)))
jsonlite::write_json(
  c(list(versions = versions), lapply(values, as.list)), "sampling.json",
  auto_unbox = TRUE, digits = 14, pretty = TRUE
)
