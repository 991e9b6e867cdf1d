# What base graphics and ggplot2 both draw. A line joins the rows of one `run`.

band_colours <- c("#0072B2", "#D55E00", "#009E73", "#7A4FA3", "#8C6D1F", "#555555")
most_slices <- 6
most_panels <- 12

drawing_of <- function(x, level = 0.95, labels = NULL) {
  x <- upgraded(x)
  shown <- shown_names(x, labels)
  average <- if (length(x$by) && inherits(x, c("cate", "cate_ranked"))) x[["overall"]]$estimate
  parts <- if (inherits(x, "cate_sensitivity")) {
    sprintf(
      "uniform band (light) around the bounds at shares of %.1f%% and %.1f%% (dark)",
      100 * x$outcome, 100 * x$treatment
    )
  } else if (length(x$by)) {
    "uniform band (light) and pointwise intervals (dark)"
  } else {
    "interval"
  }
  # Random targeting gains in proportion to the share, so its last value is a line's slope.
  slope <- utils::tail(x[["random"]], 1)
  dashed <- if (length(average)) "the average effect" else if (length(slope)) "random targeting"
  drawing <- framed(
    curve_rows(x, level, shown$by), is_ratio(x), c(shown$by, "")[x$layout$along], shown$label,
    paste0(100 * level, "% ", parts, if (length(dashed)) ". Dashed: ", dashed),
    average = average, shows_null = shown$has_null
  )
  drawing$random_slope <- slope
  if (is.null(x$layout$base)) drawing else as_event_study(drawing, x$layout$base)
}

# Times are numbers, and the base period is a point at zero.
as_event_study <- function(drawing, base) {
  rows <- drawing$rows
  rows$x <- as.double(as.character(rows$x))
  origin <- replace(rows[1, ], c("estimate", "lower", "upper", "inner_lower", "inner_upper"), 0)
  drawing$rows <- rbind(rows, replace(origin, c("x", "run"), list(base, -1)))
  drawing$caption <- paste0(drawing$caption, ". Base period: ", base)
  drawing
}

specifications_drawing <- function(x) {
  first <- x$results[[1]]
  slices <- slices_of(first)
  parts <- Map(function(one, name) {
    rows <- curve_rows(one, x$options$level, x$shown$by, slices, name)
    rows[c("inner_lower", "inner_upper")] <- rows$estimate
    rows$series <- factor(name)
    rows$run <- paste(name, rows$run)
    rows
  }, x$results, names(x$results))
  rows <- do.call(rbind, unname(parts))
  is_by <- length(first$by) > 0
  framed(
    rows, is_ratio(first), c(x$shown$by, "")[first$layout$along], x$shown$label,
    paste0(100 * x$options$level, if (is_by) "% uniform bands" else "% intervals"),
    shows_null = upgraded(x)$shown$has_null, has_legend = is_by
  )
}

comparison_drawing <- function(comparison) {
  table <- comparison$table
  rows <- data.frame(
    x = table[[2]], table[c("estimate", "lower", "upper")],
    inner_lower = table$estimate, inner_upper = table$estimate,
    panel = factor(""), series = factor(table$method, unique(table$method)),
    unit = "", run = c(comparison$fit$layout$runs, rep(-1, nrow(table) - nrow(comparison$fit$grid)))
  )
  caption <- paste0(100 * comparison$level, "% uniform bands")
  framed(rows, FALSE, names(table)[2], comparison$fit$label, caption, has_legend = TRUE)
}

is_ratio <- function(x) {
  isTRUE(x[["inference"]]$is_ratio)
}

# The texts of the by columns and of the estimate.
shown_names <- function(x, labels) {
  if (!length(labels)) {
    return(x$shown)
  }
  ask_engine("shown", c(path_to(x), list(labels = as.list(labels))))
}

curve_rows <- function(x, level, by, slices = slices_of(x), overall = "Overall") {
  band <- confint(x, level = level)
  inner <- if (inherits(x, "cate_sensitivity")) {
    band[c("least", "most")]
  } else if (length(by)) {
    confint(x, level = level, kind = "pointwise")[c("lower", "upper")]
  } else {
    band[c("estimate", "estimate")]
  }
  along <- if (length(by)) x$grid[[x$layout$along]] else factor(overall)
  # An outcome's name needs no "outcome =" before it.
  prefixes <- replace(paste(by, "= "), isTRUE(x$layout$has_outcomes) & seq_along(by) == 1, "")
  rows <- data.frame(
    x = if (is_group(along)) factor(along) else along, band[c("estimate", "lower", "upper")],
    inner_lower = inner[[1]], inner_upper = inner[[2]],
    panel = panels(x$grid[-x$layout$along], prefixes[-x$layout$along], slices),
    series = factor(""),
    run = x$layout$runs, unit = if (isTRUE(x$layout$has_outcomes)) x$grid[[1]] else ""
  )
  if (isTRUE(x$layout$has_outcomes) && length(by) == 1) {
    rows[c("panel", "x")] <- list(factor(rows$unit), factor(overall))
  }
  rows[!is.na(rows$panel), ]
}

# Each outcome has its own unit, and so its own vertical scale.
framed <- function(rows, ...) {
  frames <- lapply(split(rows, rows[["unit"]] %||% "", drop = TRUE), on_one_scale, ...)
  drawing <- frames[[1]]
  if (length(frames) > 1) {
    drawing$rows <- do.call(rbind, unname(lapply(frames, `[[`, "rows")))
    drawing$by_unit <- lapply(frames, `[[`, "ylim")
  }
  drawing
}

# The band at one thin point can be a thousand times as wide as the rest, and would flatten them.
on_one_scale <- function(rows, is_ratio, xlab, ylab, caption, average = NULL, shows_null = TRUE,
                         has_legend = FALSE) {
  ends <- c("lower", "upper", "inner_lower", "inner_upper")
  there <- if (is_ratio) log else identity
  back <- if (is_ratio) exp else identity
  scaled <- lapply(rows[c("estimate", ends)], there)
  width <- scaled$upper - scaled$lower
  bounded <- is.finite(width)
  middle <- stats::quantile(scaled$estimate, 1:3 / 4, names = FALSE)
  whole <- range(scaled$lower, scaled$upper, middle, if (shows_null) 0, finite = TRUE)
  usual <- if (any(bounded)) stats::median(width[bounded]) else Inf
  reach <- range(scaled$estimate[bounded], middle, if (shows_null) 0) + c(-3, 3) * usual
  is_cut <- c(whole[1] < reach[1], whole[2] > reach[2])
  ylim <- ifelse(is_cut, reach, whole) + c(-1, 1) * 0.15 * diff(whole) * !any(bounded)
  # An infinite end is drawn as one far outside the frame.
  far <- ylim + c(-10, 10) * max(diff(ylim), abs(ylim))
  for (end in ends) {
    is_far <- scaled[[end]] < far[1] | scaled[[end]] > far[2]
    rows[[end]][is_far] <- back(far[1 + (scaled[[end]][is_far] > far[1])])
  }
  # Where its denominator passes zero, a ratio would draw a line across the whole picture.
  rows$estimate[!bounded & (scaled$estimate < ylim[1] | scaled$estimate > ylim[2])] <- NA
  rows$alone <- !rows$run %in% rows$run[duplicated(rows$run)]
  note <- if (!all(bounded)) "is unbounded in places" else if (any(is_cut)) "runs past the frame"
  list(
    rows = rows, ylim = back(ylim), is_ratio = is_ratio, xlab = xlab, ylab = ylab,
    no_effect = back(0), average = average, has_legend = has_legend,
    caption = paste0(caption, if (length(note)) paste("\nThe band", note))
  )
}

is_group <- function(axis) {
  is.factor(axis) || is.logical(axis)
}

# For each by column but the horizontal one, a few of its values, or NULL for every group.
slices_of <- function(x) {
  others <- x$grid[-x$layout$along]
  count <- if (length(others) == 1) most_slices else 3
  lapply(others, function(axis) {
    values <- sort(unique(axis))
    spaced <- round(seq(1, length(values), length.out = count + 2))[seq_len(count) + 1]
    if (is_group(axis)) NULL else if (length(values) > count) values[spaced] else values
  })
}

# A panel for each group, and for the grid's values nearest to the slices. Other points get NA.
panels <- function(others, prefixes, slices) {
  if (length(others) == 0) {
    return(factor(""))
  }
  labelled <- Map(function(axis, prefix, wanted) {
    values <- sort(unique(axis))
    if (!is.null(wanted)) {
      nearest <- function(value) which.min(abs(as.double(values) - value))
      values <- values[vapply(as.double(wanted), nearest, 0L)]
    }
    shown <- wanted %||% values
    if (is.numeric(shown)) shown <- format(shown, digits = 3, trim = TRUE)
    factor(match(axis, values), seq_along(values), make.unique(paste0(prefix, shown)))
  }, others, prefixes, slices)
  interaction(unname(labelled), sep = ", ", drop = TRUE)
}

colours_for <- function(drawing, col) {
  rep_len(col %||% band_colours, nlevels(drawing$rows$series))
}

# Points of several series at one value stand side by side.
is_dodged <- function(drawing) {
  drawing$has_legend && all(drawing$rows$alone)
}
