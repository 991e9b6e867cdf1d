# R's values, written for hdcate/_r/from_r.py.

new_message <- function(columns) {
  list2env(list(buffers = list(), keys = c(columns, "untreated", "treated")))
}

keep <- function(bytes, message) {
  message$buffers[[length(message$buffers) + 1]] <- bytes
  length(message$buffers) - 1L
}

to_engine <- function(value, message, name = "A value") {
  if (is.null(value)) {
    NULL
  } else if (is.raw(value)) {
    list(type = "bytes", buffer = keep(value, message))
  } else if (inherits(value, "cate_option")) {
    list(type = attr(value, "type"), fields = to_engine(unclass(value), message))
  } else if (is.data.frame(value) || NCOL(value) > 1) {
    table_to_engine(value, message)
  } else if (is_collection(value, message)) {
    list_to_engine(as.list(value), message)
  } else {
    vector_to_engine(value, name, message)
  }
}

# c(age = 2) maps a column to a value. The names on quantiles or predictions mean nothing.
is_collection <- function(value, message) {
  is_plain_list <- is.list(value) && !inherits(value, "POSIXlt")
  is_plain_list || (length(value) <= 3 && any(names(value) %in% message$keys))
}

list_to_engine <- function(values, message) {
  shown <- if (is.null(names(values))) "A value" else paste0("`", names(values), "`")
  shown <- rep_len(shown, length(values))
  items <- lapply(seq_along(values), function(j) to_engine(values[[j]], message, shown[j]))
  if (is.null(names(values))) {
    return(list(type = "list", items = items))
  }
  if (!all(nzchar(names(values))) || anyDuplicated(names(values))) {
    refuse("Give each value its own name. The names are ", deparse1(names(values)), ".")
  }
  list(type = "mapping", names = as_texts(names(values)), items = items)
}

# Where the attribute "sent" names some columns, the others go by name alone.
table_to_engine <- function(table, message) {
  sent <- attr(table, "sent")
  if (!is.data.frame(table)) {
    table <- as.data.frame(as.matrix(table))
  }
  columns <- lapply(seq_along(table), function(j) {
    if (is.null(sent) || names(table)[j] %in% sent) {
      vector_to_engine(table[[j]], paste0("Column '", names(table)[j], "'"), message)
    }
  })
  labels <- if (.row_names_info(table) > 0) {
    vector_to_engine(attr(table, "row.names"), "A row name", message)
  }
  list(
    type = "table", rows = nrow(table), names = as_texts(names(table)), columns = columns,
    labels = labels,
    variable_labels = as_texts(vapply(table, variable_label, "", USE.NAMES = FALSE))
  )
}

# As haven keeps it.
variable_label <- function(column) {
  label <- attr(column, "label", exact = TRUE)
  if (is_string(label) && validUTF8(enc2utf8(label))) label else ""
}

vector_to_engine <- function(values, what, message) {
  is_scalar <- length(values) == 1 && !inherits(values, "AsIs")
  values <- flattened(values, what)
  kind <- kind_of(values, what)
  if (kind == "text") {
    values <- factor(values, levels = unique(values[!is.na(values)]))
  }
  numbers <- switch(kind,
    double = as.double(values),
    integer64 = as.vector(unclass(values)),
    seconds = as_seconds(values),
    as.integer(values)
  )
  list(
    type = "vector", kind = kind, scalar = is_scalar, zone = zone_of(values),
    levels = if (is.factor(values)) as_texts(levels(values)),
    codes = if (has_codes(values)) as_texts(attr(values, "codes")),
    buffer = keep(writeBin(numbers, raw(), endian = "little"), message)
  )
}

# The codes that a factor's labels had in their file, so that `treated` cannot confuse the two.
has_codes <- function(values) {
  codes <- attr(values, "codes")
  is.factor(values) && is.character(codes) && length(codes) == nlevels(values)
}

zone_of <- function(times) {
  zone <- attr(times, "tzone")[1]
  if (isTRUE(nzchar(zone))) zone
}

# A time with no zone of its own goes as the clock time that R prints.
as_seconds <- function(times) {
  if (inherits(times, "Date")) {
    return(as.double(times) * 86400)
  }
  as.double(if (is.null(zone_of(times))) same_clock_in(times, "UTC") else times)
}

same_clock_in <- function(times, zone) {
  clock <- as.POSIXlt(times)
  clock$isdst[] <- -1L
  clock$gmtoff <- clock$zone <- NULL
  as.POSIXct(clock, tz = zone)
}

flattened <- function(values, what) {
  if (inherits(values, "POSIXlt")) {
    values <- as.POSIXct(values)
  }
  # glmnet's predictions and scale()'s results are matrices of one column.
  if (!is.atomic(values) || length(values) != NROW(values)) {
    refuse(what, " is a ", class(values)[1], ", which the engine cannot take. Pass a vector.")
  }
  if (inherits(values, "haven_labelled")) unlabelled(values, what) else values
}

kind_of <- function(values, what) {
  by_class <- c(factor = "factor", Date = "seconds", POSIXct = "seconds", integer64 = "integer64")
  by_type <- c(double = "double", integer = "integer", logical = "logical", character = "text")
  kind <- c(by_class[intersect(class(values), names(by_class))], by_type[typeof(values)])[[1]]
  if (is.na(kind)) {
    refuse(what, " has type ", typeof(values), ". Convert it to numbers or to a factor.")
  }
  kind
}

# haven's value labels, under the rules of the engine's own reader of Stata and SPSS files.
unlabelled <- function(column, what) {
  values <- as.vector(unclass(column))
  missing_range <- attr(column, "na_range")
  values[values %in% attr(column, "na_values")] <- NA
  if (!is.null(missing_range)) {
    values[which(values >= missing_range[1] & values <= missing_range[2])] <- NA
  }
  codes <- sort(unique(values))
  labels <- names(attr(column, "labels"))[match(codes, attr(column, "labels"))]
  # An age labelled "18", "19" and so on up to "90+" is a number.
  is_word <- !is.na(labels) & !is_own_number(codes, labels)
  is_number <- is.numeric(values) && (anyNA(labels) || length(codes) > max(11, 2 * sum(is_word)))
  if (all(is.na(labels)) || (is_number && !any(is_word))) {
    return(values)
  }
  if (is_number) {
    first <- which(is_word)[1]
    refuse(
      what, " holds ", codes[first], ", labelled '", labels[first], "', among plain numbers. ",
      "If labelled values are missing, set them to NA. Otherwise keep the numbers with ",
      "haven::zap_labels(), or make categories with haven::as_factor()."
    )
  }
  labels[is.na(labels)] <- codes[is.na(labels)]
  shared <- labels %in% labels[duplicated(labels)]
  labels[shared] <- paste0(labels[shared], " (", codes[shared], ")")
  structure(factor(values, codes, labels), codes = as.character(codes))
}

is_own_number <- function(codes, labels) {
  words <- "years?|old|or|and|more|older|over|above|less|younger|under|fewer"
  pattern <- paste0("^[<>=]* ?(-?[0-9.]+)( ?\\+| (", words, "))*$")
  numbers <- suppressWarnings(as.numeric(sub(pattern, "\\1", labels, ignore.case = TRUE)))
  !is.na(numbers) & numbers == codes
}

# An array in JSON at any length. A level that addNA() made is a group like any other.
as_texts <- function(texts) {
  texts[is.na(texts)] <- "<NA>"
  # In the C locale, R leaves the UTF-8 that it reads unmarked.
  if (!l10n_info()[["UTF-8"]]) {
    unmarked <- Encoding(texts) == "unknown" & validUTF8(texts)
    texts[unmarked] <- iconv(texts[unmarked], "UTF-8", "UTF-8")
  }
  texts <- enc2utf8(texts)
  if (!all(validUTF8(texts))) {
    shown <- iconv(texts[!validUTF8(texts)][1], "UTF-8", "UTF-8", sub = "byte")
    refuse("The text '", shown, "' is not valid UTF-8. Convert it with iconv().")
  }
  I(texts)
}
