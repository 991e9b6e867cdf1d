# ggplot2.

autoplot_curve <- function(object, level = 0.95, ..., labels = NULL, col = NULL) {
  refuse_unused(FALSE, ...)
  as_ggplot(drawing_of(object, level, labels), col)
}

autoplot_specifications <- function(object, ..., col = NULL) {
  refuse_unused(FALSE, ...)
  as_ggplot(specifications_drawing(object), col)
}

autoplot_comparison <- function(object, ...) {
  refuse_unused(FALSE, ...)
  as_ggplot(comparison_drawing(object))
}

as_ggplot <- function(drawing, col = NULL) {
  rows <- drawing$rows
  joined <- rows[!rows$alone, ]
  alone <- rows[rows$alone, ]
  beside <- ggplot2::position_dodge(dodging_gap(drawing) * nlevels(rows$series))
  shaded <- function(lower, upper) {
    ends <- columns_as(ymin = lower, ymax = upper)
    list(
      if (nrow(alone)) {
        ggplot2::geom_linerange(ends, alone, position = beside, alpha = 0.3, linewidth = 3)
      },
      if (nrow(joined)) ggplot2::geom_ribbon(ends, joined, alpha = 0.2, colour = NA)
    )
  }
  roles <- columns_as(x = "x", y = "estimate", colour = "series", fill = "series", group = "run")
  guide <- if (drawing$has_legend) "legend" else "none"
  colours <- colours_for(drawing, col)
  average <- drawing$average
  slope <- drawing$random_slope
  scales <- if (length(drawing$by_unit)) "free_y" else "fixed"
  ylab <- paste(strwrap(drawing$ylab, 55), collapse = "\n")
  ggplot2::ggplot(rows, roles) +
    list(
      ggplot2::geom_hline(yintercept = drawing$no_effect, colour = "grey60"),
      if (!is.null(average)) ggplot2::geom_hline(yintercept = average, linetype = 2),
      if (length(slope)) ggplot2::geom_abline(intercept = 0, slope = slope, linetype = 2),
      shaded("lower", "upper"),
      if (!drawing$has_legend) shaded("inner_lower", "inner_upper"),
      if (nrow(alone)) ggplot2::geom_point(data = alone, position = beside, na.rm = TRUE),
      if (nrow(joined)) ggplot2::geom_line(columns_as(linetype = "series"), joined, na.rm = TRUE),
      if (nrow(joined)) ggplot2::scale_linetype_discrete(name = NULL, guide = guide),
      if (drawing$is_ratio) ggplot2::scale_y_log10(),
      if (sum(nchar(levels(rows$x))) > 40) ggplot2::guides(x = ggplot2::guide_axis(angle = 45)),
      if (scales == "fixed") ggplot2::coord_cartesian(ylim = drawing$ylim),
      if (nlevels(rows$panel) > 1) ggplot2::facet_wrap("panel", scales = scales),
      ggplot2::scale_colour_manual(name = NULL, values = colours, guide = guide),
      ggplot2::scale_fill_manual(name = NULL, values = colours, guide = guide),
      ggplot2::labs(x = drawing$xlab, y = ylab, caption = drawing$caption)
    )
}

columns_as <- function(...) {
  do.call(ggplot2::aes, lapply(list(...), as.name))
}
