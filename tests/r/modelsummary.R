# `make modelsummary` runs this. The package and its dependencies are too large for every test run.
library(catebands)
few <- cate(births(), "bweight", "mbsmoke", "mage", ~medu, seed = 0)
fits <- list(Few = few, More = update(few, ~ . + mmarried))
table <- modelsummary::modelsummary(fits, "data.frame", statistic = "conf.int", fmt = 1, at = 25)
print(table)
band <- confint(few, at = 25)
expected <- c(sprintf("%.1f", band$estimate), sprintf("[%.1f, %.1f]", band$lower, band$upper))
stopifnot(identical(table$Few[table$term == "mage = 25"], expected), "3754" %in% table$More)
