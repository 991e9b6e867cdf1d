# The one function that Python and catebands call. Conditions go back as text.

# `folder` holds this file. `bandwidth` and `drcate` have length 0 when they are not given.
function(folder, y, d, x, controls, link, level, bandwidth, drcate) {
  ours <- new.env(parent = baseenv())
  sys.source(file.path(folder, "low.R"), ours)
  sys.source(file.path(folder, "authors.R"), ours)
  controls <- matrix(controls, nrow = length(y))

  compute <- function() {
    if (length(drcate) == 0) {
      return(ours$lee_okui_whang(y, d, x, controls, link, if (length(bandwidth)) bandwidth, level))
    }
    grid <- ours$central_grid(x)
    controls <- ours$independent_columns(cbind(x, controls, deparse.level = 0))
    ours$authors_curve(drcate, y, d, x, controls, link, level, grid, ours$critical_value)
  }

  notes <- new.env()
  notes$warnings <- notes$error <- character()
  curve <- tryCatch(
    withCallingHandlers(
      lapply(suppressPackageStartupMessages(compute()), as.double),
      warning = function(condition) {
        notes$warnings <- union(notes$warnings, conditionMessage(condition))
        invokeRestart("muffleWarning")
      }
    ),
    error = function(condition) {
      notes$error <- conditionMessage(condition)
      list()
    }
  )
  list(curve = curve, warnings = notes$warnings, error = notes$error)
}
