# plot(add = TRUE). Base graphics cannot widen a frame, so one that is too small is drawn anew.

remember_plot <- function(frame, options, layers) {
  session$plot <- list(frame = frame, options = options, layers = layers, place = current_place())
}

current_place <- function() {
  list(grDevices::dev.cur(), graphics::par(c("usr", "fig")))
}

add_layer <- function(drawing, looks) {
  earlier <- session$plot
  if (!identical(earlier$place, current_place())) {
    if (overflows(drawing, list())) {
      warning("The band runs past the plot that is there. Widen its xlim and ylim.", call. = FALSE)
    }
    return(draw_runs(drawing$rows, looks, TRUE))
  }
  frame <- earlier$frame
  if (is.factor(frame$rows$x) != is.factor(drawing$rows$x)) {
    refuse("add = TRUE cannot join groups and a curve. Plot them apart.")
  }
  frame$rows <- rbind(frame$rows, drawing$rows)
  frame$ylim <- range(frame$ylim, drawing$ylim)
  if (is.factor(frame$rows$x)) {
    drawing$rows$x <- factor(drawing$rows$x, levels(frame$rows$x))
    looks$shift <- looks$shift + 0.12 * length(earlier$layers)
  }
  if (overflows(drawing, earlier$options)) {
    clear_figure()
    do.call(draw_frame, c(list(frame, ""), earlier$options))
    for (layer in earlier$layers) draw_runs(layer$rows, layer$looks, TRUE)
    annotate(earlier$frame, earlier$layers[[1]]$looks, FALSE)
  }
  draw_runs(drawing$rows, looks, TRUE)
  layer <- list(rows = drawing$rows, looks = looks)
  remember_plot(frame, earlier$options, c(earlier$layers, list(layer)))
}

# Limits that the user gave are kept.
overflows <- function(drawing, options) {
  outside <- function(shares) any(shares < 0 | shares > 1)
  x <- graphics::grconvertX(as.double(drawing$rows$x), to = "npc")
  y <- graphics::grconvertY(drawing$ylim, to = "npc")
  (is.null(options$xlim) && outside(x)) || (is.null(options$ylim) && outside(y))
}

clear_figure <- function() {
  x <- graphics::grconvertX(0:1, "nfc")
  y <- graphics::grconvertY(0:1, "nfc")
  paper <- sub("transparent", "white", graphics::par("bg"))
  graphics::rect(x[1], y[1], x[2], y[2], col = paper, border = NA, xpd = NA)
  graphics::par(new = TRUE)
}
