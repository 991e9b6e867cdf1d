# Base graphics.

plot.cate_curve <- function(x, level = 0.95, engine = FALSE, ...) {
  if (engine) {
    show_engine_figure(x, list(level = level, ...))
  } else {
    draw(curve_drawing(x, level), ...)
  }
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

show_engine_figure <- function(object, options) {
  request <- list(state = object$state, steps = with_step(object, "plot", options))
  image <- png::readPNG(ask_engine("draw", request))
  before <- graphics::par(mar = rep(0, 4))
  on.exit(graphics::par(before))
  graphics::plot.new()
  graphics::plot.window(c(0, ncol(image)), c(0, nrow(image)), asp = 1, xaxs = "i", yaxs = "i")
  graphics::rasterImage(image, 0, 0, ncol(image), nrow(image))
}

draw <- function(drawing, ...) {
  parts <- split(drawing$rows, drawing$rows$panel, drop = TRUE)
  several <- length(parts) > 1
  if (several) {
    shape <- rev(grDevices::n2mfrow(min(length(parts), most_panels)))
    before <- graphics::par(mfrow = shape, mar = c(4, 4, 2, 1), oma = c(0, 0, 3, 0))
    on.exit(graphics::par(before))
  }
  for (rows in parts) {
    draw_frame(drawing, as.character(rows$panel[1]), ...)
    for (run in split(rows, factor(rows$run, unique(rows$run)))) {
      draw_run(run, band_colours[as.integer(run$series[1])])
    }
  }
  graphics::mtext(drawing$caption, line = 0.3, outer = several, cex = 0.8)
  series <- levels(drawing$rows$series)
  if (length(series) > 1) {
    graphics::legend("bottomleft", series, col = band_colours, lwd = 2, bty = "n")
  }
}

draw_frame <- function(drawing, title, ...) {
  x <- drawing$rows$x
  frame <- list(
    x = if (is.factor(x)) c(0.5, nlevels(x) + 0.5) else range(x),
    y = drawing$ylim,
    type = "n", bty = "l", xlab = drawing$xlab, ylab = drawing$ylab, main = title
  )
  if (is.factor(x)) frame$xaxt <- "n"
  do.call(graphics::plot, utils::modifyList(frame, list(...)))
  if (is.factor(x)) graphics::axis(1, seq_len(nlevels(x)), levels(x))
  graphics::abline(h = drawing$no_effect, col = "grey60")
  graphics::abline(h = drawing$ate, lty = 2)
}

draw_run <- function(rows, colour) {
  rows <- rows[order(rows$x), ]
  x <- as.double(rows$x)
  shade <- grDevices::adjustcolor(colour, 0.2)
  as_points <- nrow(rows) == 1
  for (ends in list(rows[c("lower", "upper")], rows[c("inner_lower", "inner_upper")])) {
    if (as_points) {
      graphics::segments(x, ends[[1]], x, ends[[2]], col = shade, lwd = 8, lend = "butt")
    } else {
      graphics::polygon(c(x, rev(x)), c(ends[[1]], rev(ends[[2]])), col = shade, border = NA)
    }
  }
  graphics::lines(x, rows$estimate, if (as_points) "p" else "l", col = colour, lwd = 2, pch = 19)
}
