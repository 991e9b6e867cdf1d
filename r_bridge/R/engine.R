# The one place that talks to Python. Only raw bytes cross, as hdcate/_r explains.

protocol <- 2L
session <- new.env(parent = emptyenv())

# `columns` are the names that make a short named vector a mapping.
ask_engine <- function(action, arguments, columns = character()) {
  outgoing <- new_message(columns)
  request <- list(
    protocol = protocol, action = action, arguments = to_engine(arguments, outgoing)
  )
  json <- jsonlite::toJSON(request, auto_unbox = TRUE, null = "null")
  incoming <- bridge()$answer(c(list(charToRaw(enc2utf8(json))), outgoing$buffers))
  reply <- jsonlite::parse_json(rawToChar(incoming[[1]]))
  for (raised in reply$warnings) {
    warning(warningCondition(raised$message, class = unlist(raised$classes)))
  }
  if (!is.null(reply$error)) {
    stop(errorCondition(reply$error$message, class = unlist(reply$error$classes)))
  }
  from_engine(reply$value, incoming[-1])
}

refuse <- function(...) {
  stop(errorCondition(paste0(...), class = "InputError"))
}

bridge <- function() {
  if (is.null(session$bridge)) {
    if (file.exists(own_python()) && !reticulate::py_available()) {
      reticulate::use_virtualenv(own_environment(), required = FALSE)
    }
    session$bridge <- tryCatch(import_engine(), error = stop_without_engine)
  }
  session$bridge
}

# Python looks in the working directory first, and a clone holds the engine's unbuilt source.
import_engine <- function() {
  # reticulate prefers an active environment, or one in the working directory, whatever it holds.
  active <- Sys.getenv("VIRTUAL_ENV")
  if (lacks_engine(active)) {
    Sys.unsetenv("VIRTUAL_ENV")
    on.exit(if (!nzchar(Sys.getenv("VIRTUAL_ENV"))) Sys.setenv(VIRTUAL_ENV = active))
  }
  local <- Filter(dir.exists, c("venv", "virtualenv", ".venv", ".virtualenv"))[1]
  if (lacks_engine(local) && !nzchar(Sys.getenv("RETICULATE_PYTHON"))) {
    outside <- setwd(tempdir())
    on.exit(setwd(outside), add = TRUE)
  }
  # In a clone, reticulate takes pyproject.toml for Poetry's.
  withCallingHandlers(reticulate::py_config(), warning = function(condition) {
    if (grepl("poetry", conditionMessage(condition), ignore.case = TRUE)) {
      invokeRestart("muffleWarning")
    }
  })
  before <- setwd(tempdir())
  on.exit(setwd(before), add = TRUE, after = FALSE)
  reticulate::import("hdcate._r.bridge")
}

lacks_engine <- function(folder) {
  packages <- file.path(folder, c("lib/*", "Lib"), "site-packages", "hdcate*")
  !is.na(folder) && nzchar(folder) && length(Sys.glob(packages)) == 0
}

stop_without_engine <- function(cause) {
  python <- if (reticulate::py_available()) paste0(" in ", reticulate::py_config()$python)
  text <- paste0(
    "The hdcate engine could not be loaded", python, " (", sub("\n.*", "", conditionMessage(cause)),
    ").\nInstall it from a clone of the project or from its git URL, then restart R:\n",
    "  catebands::install_engine(\"<path or git URL>\")\n",
    "If a Python already has it, set RETICULATE_PYTHON to that one."
  )
  stop(errorCondition(text, class = "EngineMissingError"))
}

engine_is_running <- function() {
  !is.null(session$bridge)
}

has_engine <- function() {
  tryCatch(!is.null(bridge()), EngineMissingError = function(condition) FALSE)
}

own_environment <- function() {
  file.path(tools::R_user_dir("catebands"), "engine")
}

own_python <- function() {
  inside <- if (.Platform$OS.type == "windows") "Scripts/python.exe" else "bin/python"
  file.path(own_environment(), inside)
}

install_engine <- function(source, python = "python3", extras = "files") {
  requirement <- as_requirement(source, extras)
  if (!file.exists(own_python())) {
    too_old <- "import sys; sys.exit(sys.version_info < (3, 11))"
    run(python, c("-c", too_old), "`python` must name a Python 3.11 or later.")
    run(python, c("-m", "venv", own_environment()), "Python could not make an environment.")
  }
  pip <- c("-m", "pip", "install", "--disable-pip-version-check", requirement)
  run(own_python(), pip, "pip could not install the engine. Its output above says why.")
  message("The engine is in ", own_environment(), ". Restart R if it has used Python already.")
  invisible(own_python())
}

# The name hdcate on PyPI is not ours, so pip never gets a bare name.
as_requirement <- function(source, extras) {
  extras <- if (length(extras)) paste0("[", paste(extras, collapse = ","), "]")
  if (is_string(source) && file.exists(file.path(source, "pyproject.toml"))) {
    return(paste0(normalizePath(source), extras))
  }
  if (is_string(source) && grepl("^(git\\+)?(https|ssh|file)://", source)) {
    return(paste0("hdcate", extras, " @ git+", sub("^git\\+", "", source)))
  }
  refuse(
    "`source` must be the folder of a clone of the project, or its git URL (https:// or ssh://), ",
    "not ", deparse1(source), ". The package named hdcate on PyPI is a different one."
  )
}

# R names the system's folders, where a Python from elsewhere would find another libpython first.
without_system_folders <- function(path) {
  folders <- strsplit(path, ":", fixed = TRUE)[[1]]
  paste(folders[!grepl("^(/usr)?/lib(64)?(/[^/]*-linux-[^/]*)?/?$", folders)], collapse = ":")
}

run <- function(program, arguments, failure) {
  libraries <- Sys.getenv("LD_LIBRARY_PATH")
  if (nzchar(libraries)) {
    Sys.setenv(LD_LIBRARY_PATH = without_system_folders(libraries))
    on.exit(Sys.setenv(LD_LIBRARY_PATH = libraries))
  }
  if (suppressWarnings(system2(program, shQuote(arguments))) != 0) {
    stop(failure, call. = FALSE)
  }
}

is_string <- function(value) {
  is.character(value) && length(value) == 1 && !is.na(value)
}
