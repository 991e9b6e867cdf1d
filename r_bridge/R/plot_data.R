# What base graphics and ggplot2 both draw. A line joins the rows of one `run`.

band_colours <- c("#0072B2", "#D55E00")
most_slices <- 6
most_panels <- 12

curve_drawing <- function(curve, level) {
  band <- confint(curve, level = level)
  pointwise <- confint(curve, level = level, kind = "pointwise")
  is_group <- vapply(curve$grid, function(axis) is.factor(axis) || is.logical(axis), NA)
  along <- curve$layout$along
  rows <- data.frame(
    x = if (is_group[along]) factor(band[[along]]) else band[[along]],
    band[c("estimate", "lower", "upper")],
    inner_lower = pointwise$lower, inner_upper = pointwise$upper,
    panel = panels(curve$grid[-along], is_group[-along]), series = factor(""),
    run = curve$layout$runs
  )
  framed(
    rows = rows[!is.na(rows$panel), ], xlab = curve$by[along], ylab = curve$label,
    no_effect = as.double(curve$inference$is_ratio), ate = curve[["ate"]]$estimate,
    caption = paste0(
      100 * level, "% uniform band (light) and pointwise intervals (dark)",
      if (!is.null(curve[["ate"]])) ". Dashed: the average effect"
    )
  )
}

comparison_drawing <- function(comparison) {
  table <- comparison$table
  rows <- data.frame(
    x = table[[2]], table[c("estimate", "lower", "upper")],
    inner_lower = table$estimate, inner_upper = table$estimate,
    panel = factor(""), series = factor(table$method, unique(table$method)),
    run = c(comparison$fit$layout$runs, rep(-1, nrow(table) - nrow(comparison$fit$grid)))
  )
  framed(
    rows = rows, xlab = names(table)[2], ylab = comparison$fit$label, no_effect = 0,
    caption = paste0(100 * comparison$level, "% uniform bands")
  )
}

# The band at one thin point can be a thousand times as wide as the rest, and would flatten them.
framed <- function(rows, caption, ...) {
  whole <- range(rows$lower, rows$upper, finite = TRUE)
  reach <- range(rows$estimate) + c(-1, 1) * 3 * stats::median(rows$upper - rows$lower)
  is_cut <- c(whole[1] < reach[1], whole[2] > reach[2])
  rows$alone <- !rows$run %in% rows$run[duplicated(rows$run)]
  list(
    rows = rows, ylim = ifelse(is_cut, reach, whole), ...,
    caption = paste0(caption, if (any(is_cut)) "\nThe band runs past the frame")
  )
}

# A panel for each group, and for a few slices of a surface. Points between slices get NA.
panels <- function(others, is_group) {
  if (length(others) == 0) {
    return(factor(""))
  }
  count <- if (length(others) == 1) most_slices else 3
  labelled <- Map(function(axis, name, is_group) {
    values <- sort(unique(axis))
    if (!is_group && length(values) > count) {
      values <- values[round(seq(1, length(values), length.out = count + 2))[seq_len(count) + 1]]
    }
    shown <- if (is.numeric(values)) format(values, digits = 3, trim = TRUE) else values
    factor(match(axis, values), seq_along(values), make.unique(paste(name, "=", shown)))
  }, others, names(others), is_group)
  interaction(unname(labelled), sep = ", ", drop = TRUE)
}
