need_engine()

test_that("NA of every type is counted as missing, and never becomes a value", {
  data <- simulated()
  columns <- list(
    integer = rep(1:5, 100), logical = data$z > 0, text = rep(c("NA", "other"), 250),
    factor = data$g, double = data$w, date = as.Date("2020-01-01") + 1:500,
    time = as.POSIXct("2020-01-01", "Asia/Tokyo") + 1:500 * 3600
  )
  data[names(columns)] <- Map(replace, columns, seq_along(columns), list(NA))
  counts <- paste0("'", names(columns), "' \\(1\\)", collapse = ", ")
  expect_refusal(quick(data, controls = names(columns)), paste("7 of 500 rows:", counts))
  expect_warning(
    fit <- quick(data, controls = names(columns), missing = "drop"),
    class = "MissingDataWarning"
  )
  expect_identical(fit$index, 8:500)
  expect_equal(fit$scores, quick(data[-(1:7), ], controls = names(columns))$scores)
})

test_that("factors keep their order, and logicals their type", {
  data <- transform(simulated(), high = z > 0)
  fit <- quick(data, c("g", "high"))
  expect_identical(levels(fit$grid$g), c("b", "a", "c"))
  expect_type(fit$grid$high, "logical")
  means <- tapply(fit$scores, data[c("g", "high")], mean)
  expect_equal(fit$estimate, means[cbind(as.integer(fit$grid$g), fit$grid$high + 1)])
})

test_that("dates and times come back as they went", {
  data <- simulated()
  data$days <- round(data$x * 1000)
  days <- c(-400, 0, 200)
  expected <- quick(data, "days", grid = days)$estimate
  starts <- list(
    as.Date("2020-01-01"), as.POSIXct("2020-01-01", "Asia/Tokyo"), as.POSIXct("2020-01-01")
  )
  for (start in starts) {
    after <- function(days) start + as.difftime(days, units = "days")
    data$when <- after(data$days)
    fit <- quick(data, "when", grid = after(days))
    expect_identical(format(confint(fit)$when, usetz = TRUE), format(after(days), usetz = TRUE))
    expect_equal(fit$estimate, expected, tolerance = 1e-3) # summer time may move an hour
    expect_equal(contrast(fit, after(0), after(200))$estimate, fit$estimate[2] - fit$estimate[3])
  }
})

test_that("names and labels in any script survive, in a tibble too", {
  skip_if_not_installed("tibble")
  data <- simulated()
  renamed <- tibble::as_tibble(data)
  group <- "r\u00e9gion \"\u5317\""
  names(renamed)[1:4] <- c("\u00e2ge $", iconv("m\u00e8re", "UTF-8", "latin1"), "w", group)
  levels(renamed[[group]]) <- c("\u5317", "NA", "a\\b")
  fit <- quick(renamed, c("\u00e2ge $", group), names(renamed)[2:3], grid = 5)
  expect_named(fit$grid, c("\u00e2ge $", group))
  expect_identical(levels(fit$grid[[2]]), c("\u5317", "NA", "a\\b"))
  expect_equal(fit$estimate, quick(data, c("x", "g"), grid = 5)$estimate)
})

test_that("haven's labels become groups, and its missing codes missing values", {
  skip_if_not_installed("haven")
  data <- labelled <- simulated()
  labelled$g <- haven::labelled(as.integer(data$g), c(b = 1L, a = 2L, c = 3L))
  labelled$d <- haven::labelled(2 - data$d, c(yes = 1, no = 2))
  labelled$w <- haven::labelled_spss(replace(data$w, 3, 99), c(refused = 99), na_values = 99)
  for (controls in c(~ z + w, ~ z + log(w))) {
    fit <- suppressWarnings(quick(labelled, "g", controls, missing = "drop"))
    expect_equal(confint(fit), confint(quick(data[-3, ], "g", controls)))
  }
  labelled$w <- haven::labelled(replace(data$w, 3, 99), c(refused = 99))
  expect_refusal(quick(labelled), "'w' holds 99, labelled 'refused'")
})

test_that("a code is not taken for a label", {
  skip_if_not_installed("haven")
  data <- labelled <- transform(simulated(), y = 1 * (y > 10), w = pmin(50 + round(20 * w), 90))
  ages <- stats::setNames(50:90, c(50:89, "90+"))
  labelled$w <- haven::labelled(data$w, ages)
  labelled$y <- haven::labelled(2 - data$y, c(Yes = 1, No = 2))
  labelled$d <- haven::labelled(1 + data$d, c(No = 1, Yes = 2))
  suppressWarnings(expect_equal(quick(labelled, treated = 2)$scores, quick(data)$scores))
  haven::write_sav(labelled, path <- tempfile(fileext = ".sav"))
  for (table in list(labelled, read_data(path))) {
    expect_refusal(quick(table, treated = 1), "'No' \\(code 1\\) and 'Yes' \\(code 2\\)")
  }
})

test_that("a column of an odd type matters only when it is used", {
  data <- simulated()
  data$notes <- as.list(seq_len(500))
  data$pair <- cbind(data$x, data$z)
  data$z <- scale(data$z)
  expect_equal(quick(data)$scores, quick()$scores)
  expect_refusal(quick(data, controls = "notes"), "'notes' is a list")
  expect_refusal(quick(data, controls = "pair"), "'pair' is a matrix")
})

test_that("64-bit identifiers stay distinct", {
  skip_if_not_installed("bit64")
  data <- transform(simulated(), id = rep(1:100, 5))
  expected <- quick(data, cluster = "id")$se
  data$id <- bit64::as.integer64("9007199254740992") + data$id
  expect_identical(quick(data, cluster = "id")$se, expected)
})

test_that("a warning names rows as R does", {
  data <- simulated()
  data$y[17] <- 1e4
  named <- function(data) suppressWarnings(quick(data, folds = 1))$warnings
  expect_match(named(data), "labelled 17 ", all = FALSE)
  expect_match(named(data[-(1:5), ]), "labelled 17 ", all = FALSE)
  rownames(data) <- paste0("unit", 1:500)
  expect_match(named(data), "labelled 'unit17' ", all = FALSE)
})

test_that("the remedy for a missing code is R code that works", {
  data <- simulated()
  data$y[1:9] <- -99
  path <- tempfile(fileext = ".csv")
  write.csv(data, path, row.names = FALSE)
  advice <- tryCatch(quick(read_data(path)), InputError = conditionMessage)
  option <- regmatches(advice, regexpr("na_values=.*?\\)\\)", advice))
  mended <- eval(str2lang(paste0("read_data(path, ", option, ")")))
  expect_identical(which(is.na(mended$y)), 1:9)
})
