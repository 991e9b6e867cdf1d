"""GUSTO-I's first table, forest plot and benefit by risk. Give it the table of R's predtools."""

import sys

import hdcate

trial = hdcate.read(sys.argv[1])
controls = ["age", "sex", "Killip", "sysbp", "pulse", "pmi", "miloc"]
labels = {"treated": "t-PA", "untreated": "Streptokinase", "age": "Age, years", "sex": "Sex"}
labels |= {"Killip": "Killip class", "sysbp": "Systolic pressure, mm Hg", "pulse": "Pulse, per min"}
labels |= {"pmi": "Previous infarction", "miloc": "Infarct location"}
fit = hdcate.estimate(trial, "day30", "tpa", controls=controls, propensity=1 / 3)
fit.diagnostics().baseline(labels=labels).to_latex("table1.tex")
groups = fit.subgroups(["age", "sex", "Killip", "pmi", "miloc"], ratio=True, labels=labels)
groups.plot(xlabel="Risk ratio (below 1 favours t-PA)").figure.savefig("forest.pdf")
by_risk = fit.ranked("risk")
axes = {"xlabel": "Percentile of baseline risk", "ylabel": "Difference in 30-day mortality"}
by_risk.plot(histogram=False, **axes).figure.savefig("risk.pdf")
print(by_risk.groups(4).iloc[:, :6])
