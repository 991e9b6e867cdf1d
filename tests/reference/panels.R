# Writes panels.csv and panels.json. Run it in this folder, with did and jsonlite.
set.seed(1)
n <- 400
units <- data.frame(id = 1:n, x = round(rnorm(n), 2), w = round(runif(n, 1, 4), 1))
adopts <- runif(n) < plogis(0.6 + units$x / 2)
units$start <- ifelse(adopts, sample(c(3, 4, 6), n, TRUE), 0)
data <- merge(units, data.frame(t = 1:6))
data$z <- round(rnorm(nrow(data)) + data$x / 2, 2)
since <- ifelse(data$start > 0, data$t - data$start, -1)
data$y <- round(
  rnorm(n)[data$id] + data$t * data$x / 3 + data$z + (since >= 0) * (1 + since / 2 + data$x / 2) +
    rnorm(nrow(data)),
  2
)
data$kept <- as.integer(runif(nrow(data)) < 0.85)
write.csv(data, "panels.csv", row.names = FALSE)

cells <- function(data, formula, ...) {
  did::att_gt(
    "y", "t", "id", "start", formula, data,
    base_period = "universal", bstrap = FALSE, cband = FALSE, ...
  )
}

answers <- function(...) {
  found <- cells(...)
  parts <- lapply(c(since = "dynamic", cohort = "group"), function(type) {
    one <- did::aggte(found, type)
    known <- !is.na(one$se.egt)
    list(at = one$egt[known], estimate = one$att.egt[known], se = one$se.egt[known])
  })
  overall <- did::aggte(found, "simple")
  c(parts, list(overall = list(estimate = overall$overall.att, se = overall$overall.se)))
}

# Of an unbalanced panel, each cell takes the units that have both of its periods.
by_pairs <- function(data, formula) {
  pairs <- subset(expand.grid(start = c(3, 4, 6), t = 1:6), t != start - 1)
  found <- t(mapply(function(start, t) {
    rows <- data[data$start %in% c(0, start) & data$t %in% c(start - 1, t), ]
    rows <- rows[rows$id %in% rows$id[duplicated(rows$id)], ]
    rows$start <- 2 * (rows$start > 0)
    rows$t <- 1 + (rows$t == t)
    c(estimate = cells(rows, formula)$att[2], units = sum(rows$start > 0) / 2)
  }, pairs$start, pairs$t))
  mean_by <- function(by) {
    sums <- rowsum(cbind(found[, 1] * found[, 2], found[, 2])[!is.na(by), ], by[!is.na(by)])
    list(at = as.numeric(rownames(sums)), estimate = unname(sums[, 1] / sums[, 2]))
  }
  after <- ifelse(pairs$t >= pairs$start, 1, NA)
  list(
    since = mean_by(pairs$t - pairs$start), cohort = mean_by(pairs$start * after),
    overall = mean_by(after)["estimate"]
  )
}

reference <- lapply(list(none = ~1, controls = ~ x + z), function(formula) {
  list(
    balanced = answers(data, formula),
    not_yet = answers(data, formula, control_group = "notyettreated"),
    weights = answers(data, formula, weightsname = "w"),
    anticipation = answers(data, formula, control_group = "notyettreated", anticipation = 1),
    cross_sections = answers(data, formula, panel = FALSE),
    cross_sections_not_yet = answers(
      data[data$kept == 1, ], formula,
      panel = FALSE, weightsname = "w", control_group = "notyettreated"
    ),
    unbalanced = by_pairs(data[data$kept == 1, ], formula)
  )
})
jsonlite::write_json(reference, "panels.json", digits = 12, auto_unbox = TRUE)
