# Base graphics.

plot.cate_curve <- function(x, level = 0.95, engine = FALSE, ..., labels = NULL) {
  if (engine) {
    show_engine_figure(x, list(level = level, labels = as_list_or_null(labels), ...))
  } else {
    draw(drawing_of(x, level, labels), ...)
  }
  invisible(x)
}

plot.cate_sensitivity <- plot.cate_curve

plot.cate_specifications <- function(x, ...) {
  draw(specifications_drawing(x), ...)
  invisible(x)
}

plot.cate_comparison <- function(x, ...) {
  draw(comparison_drawing(x), ...)
  invisible(x)
}

plot.cate_diagnostics <- function(x, ...) {
  show_engine_figure(x, list(...))
  invisible(x)
}

plot.cate_screen <- function(x, top = 15, ...) {
  shown <- x[rev(seq_len(min(top, nrow(x)))), ]
  found <- shown$p_value <= 0.05
  where <- sub("(.+)", " (\\1)", shown$where %||% "")
  chart <- list(
    x = shown$statistic, labels = paste0(shown$column, where), pch = ifelse(found, 19, 1),
    color = ifelse(found, band_colours[1], "grey40"), xlim = c(0, max(shown$statistic, 3)),
    xlab = "Evidence that the effect varies with the column (filled: adjusted p up to 0.05)"
  )
  do.call(graphics::dotchart, utils::modifyList(chart, list(...)))
  invisible(x)
}

show_engine_figure <- function(object, options) {
  request <- list(state = object$state, steps = with_step(object, "plot", options))
  image <- png::readPNG(ask_engine("draw", request))
  before <- graphics::par(mar = rep(0, 4))
  on.exit(graphics::par(before))
  graphics::plot.new()
  graphics::plot.window(c(0, ncol(image)), c(0, nrow(image)), asp = 1, xaxs = "i", yaxs = "i")
  graphics::rasterImage(image, 0, 0, ncol(image), nrow(image))
}

draw <- function(drawing, ..., col = NULL, lty = NULL, add = FALSE) {
  if (length(unknown <- intersect(c("at", "color", "label", "histogram"), names(list(...))))) {
    refuse("`", unknown[1], "` is an option of plot(fit, engine = TRUE). See ?plot.cate_curve.")
  }
  parts <- split(drawing$rows, drawing$rows$panel, drop = TRUE)
  several <- length(parts) > 1
  if (add && (several || !identical(graphics::par("ylog"), drawing$is_ratio))) {
    refuse("add = TRUE needs one panel, on the scale of the plot that is there. Use compare().")
  }
  if (several) {
    shape <- rev(grDevices::n2mfrow(min(length(parts), most_panels)))
    before <- graphics::par(mfrow = shape, mar = c(4, 4, 2, 1), oma = c(0, 0, 3, 0))
    on.exit(graphics::par(before))
  }
  series <- levels(drawing$rows$series)
  looks <- data.frame(
    col = colours_for(drawing, col), lty = rep_len(lty %||% 1:6, length(series)),
    pch = rep_len(c(19, 15, 17, 18), length(series)),
    shift = (seq_along(series) - (length(series) + 1) / 2) * dodging_gap(drawing)
  )
  if (add) {
    return(add_layer(drawing, looks))
  }
  for (rows in parts) {
    if (length(drawing$by_unit)) drawing$ylim <- drawing$by_unit[[as.character(rows$unit[1])]]
    draw_frame(drawing, as.character(rows$panel[1]), ...)
    draw_runs(rows, looks, drawing$has_legend)
  }
  annotate(drawing, looks, several)
  remember_plot(drawing, list(...), list(list(rows = drawing$rows, looks = looks)))
}

draw_runs <- function(rows, looks, among_others) {
  for (run in split(rows, factor(rows$run, unique(rows$run)))) {
    draw_run(run, looks[as.integer(run$series[1]), ], among_others)
  }
}

annotate <- function(drawing, looks, several) {
  series <- levels(drawing$rows$series)[seq_len(nrow(looks))]
  graphics::mtext(drawing$caption, line = 0.3, outer = several, cex = 0.8)
  if (drawing$has_legend) {
    key <- if (is_dodged(drawing)) list(pch = looks$pch) else list(lty = looks$lty, lwd = 2)
    place <- list("topleft", series, col = looks$col, bty = "n", ncol = legend_columns(series))
    do.call(graphics::legend, c(place, key))
  }
}

legend_columns <- function(series) {
  max(1, min(length(series), 45 %/% (max(nchar(series)) + 5)))
}

dodging_gap <- function(drawing) {
  steps <- diff(sort(unique(as.double(drawing$rows$x))))
  step <- if (length(steps)) min(steps) else 1
  is_dodged(drawing) * min(0.16, 0.7 / nlevels(drawing$rows$series)) * step
}

draw_frame <- function(drawing, title, ...) {
  x <- drawing$rows$x
  ylim <- drawing$ylim
  if (drawing$has_legend) {
    series <- levels(drawing$rows$series)
    room <- 0.09 * ceiling(length(series) / legend_columns(series))
    top <- if (drawing$is_ratio) ylim[2] * (ylim[2] / ylim[1])^room else ylim[2] + room * diff(ylim)
    ylim[2] <- top
  }
  frame <- list(
    x = if (is.factor(x)) c(0.5, nlevels(x) + 0.5) else range(x), y = ylim,
    log = if (drawing$is_ratio) "y" else "",
    type = "n", bty = "l", xlab = drawing$xlab, ylab = wrapped(drawing$ylab), main = title
  )
  if (grepl("\n", frame$ylab)) frame$mgp <- c(2.1, 0.7, 0)
  if (is.factor(x)) frame$xaxt <- "n"
  frame <- utils::modifyList(frame, list(...))
  do.call(graphics::plot, if (is.factor(x)) replace(frame, "xlab", "") else frame)
  if (is.factor(x)) label_groups(levels(x), frame$xlab)
  graphics::abline(h = drawing$no_effect, col = "grey60")
  graphics::abline(h = drawing$average, lty = 2)
  if (length(drawing$random_slope)) graphics::abline(0, drawing$random_slope, lty = 2)
}

# axis() leaves out labels that would touch. Here they shrink, and lean if that is not enough.
label_groups <- function(labels, title) {
  at <- seq_along(labels)
  slot <- graphics::par("pin")[1] / diff(graphics::par("usr")[1:2])
  widest <- max(graphics::strwidth(labels, "inches"))
  size <- min(1, 0.9 * slot / widest)
  leans <- size < 0.7
  graphics::axis(1, at, if (leans) FALSE else labels, cex.axis = size, gap.axis = -1)
  if (leans) {
    line <- graphics::par("csi")
    size <- min(0.9, 0.7 * slot / line, 1.4 * (graphics::par("mai")[1] - 2 * line) / widest)
    top <- graphics::grconvertY(graphics::grconvertY(0, "npc", "inches") - 0.8 * line, "inches")
    graphics::text(at, top, labels, srt = 45, adj = 1, cex = size, xpd = NA)
  }
  graphics::title(xlab = title, line = if (leans) graphics::par("mar")[1] - 1.1 else NA)
}

# In two lines, where one would run off the device.
wrapped <- function(text) {
  if (graphics::strwidth(text, "inches") <= 1.2 * graphics::par("pin")[2]) {
    return(text)
  }
  spaces <- gregexpr(" ", text, fixed = TRUE)[[1]]
  middle <- spaces[which.min(abs(spaces - nchar(text) / 2))]
  if (middle > 0) substr(text, middle, middle) <- "\n"
  text
}

# Among other series, a band gets an outline, since shades alone would merge.
draw_run <- function(rows, look, among_others) {
  rows <- rows[order(rows$x), ]
  x <- as.double(rows$x) + look$shift
  shade <- grDevices::adjustcolor(look$col, if (among_others) 0.12 else 0.2)
  as_points <- nrow(rows) == 1
  for (ends in list(rows[c("lower", "upper")], rows[c("inner_lower", "inner_upper")])) {
    if (as_points) {
      graphics::segments(x, ends[[1]], x, ends[[2]], col = shade, lwd = 8, lend = "butt")
    } else {
      graphics::polygon(c(x, rev(x)), c(ends[[1]], rev(ends[[2]])), col = shade, border = NA)
    }
  }
  if (as_points) {
    graphics::segments(x, rows$lower, x, rows$upper, col = look$col)
  } else if (among_others) {
    graphics::matlines(x, rows[c("lower", "upper")], col = look$col, lty = look$lty, lwd = 0.7)
  }
  type <- if (as_points) "p" else "l"
  graphics::lines(x, rows$estimate, type, col = look$col, lty = look$lty, lwd = 2, pch = look$pch)
}
