# GUSTO-I's first table, forest plot and benefit by risk. Give it the table of predtools.
library(catebands)
trial <- read_data(commandArgs(TRUE)[1])
controls <- ~ age + sex + Killip + sysbp + pulse + pmi + miloc
labels <- c(treated = "t-PA", untreated = "Streptokinase", age = "Age, years", sex = "Sex",
            Killip = "Killip class", sysbp = "Systolic pressure, mm Hg", pulse = "Pulse, per min",
            pmi = "Previous infarction", miloc = "Infarct location")
fit <- cate(trial, "day30", "tpa", controls = controls, propensity = 1 / 3, seed = 0)
to_latex(baseline(fit, labels = labels), "table1.tex")
cairo_pdf("figures.pdf", width = 8, height = 5.5, onefile = TRUE)
groups <- subgroups(fit, ~ age + sex + Killip + pmi + miloc, ratio = TRUE, labels = labels)
plot(groups, xlab = "Risk ratio (below 1 favours t-PA)")
by_risk <- ranked(fit, "risk")
plot(by_risk, xlab = "Percentile of baseline risk", ylab = "Difference in 30-day mortality")
sorted_groups(by_risk, 4)[1:6]
