# The way to Python. A request and its reply cross in a temporary file, in R's own serialization, so that the bridge
# (reticulate here, rpy2 under `python -m r_bridge`) carries only a file name and converts nothing.

bridge <- new.env(parent = emptyenv())

# Evaluated at installation, in the package's source folder: the checkout from which pip can install the library.
checkout <- if (file.exists("../../pspca.py") && file.exists("../../pyproject.toml")) normalizePath("../..")

# `serve` is a function of a file name that runs pspca_r.serve on it.
use_server <- function(serve) {
  bridge$serve <- serve
  invisible(NULL)
}

connect_reticulate <- function() {
  if (!requireNamespace("reticulate", quietly = TRUE)) {
    fail("Fitting needs the R package reticulate. Install it with: install.packages(\"reticulate\")")
  }
  declare_requirement()
  config <- tryCatch(reticulate::py_config(), error = function(condition) {
    fail(
      "reticulate could not start Python: ", conditionMessage(condition),
      "\nInstall Python 3.10 or later, and set RETICULATE_PYTHON to its path before R starts."
    )
  })
  server <- tryCatch(
    reticulate::import_from_path("pspca_r", system.file("python", package = "pspca")),
    error = function(condition) fail(missing_library(config, conditionMessage(condition)))
  )
  use_server(server$serve)
}

library_source <- function() {
  if (!is.null(checkout) && dir.exists(checkout)) checkout
}

# From 1.41, reticulate builds an environment of its own when no Python is set, with the packages declared to it.
declare_requirement <- function() {
  if ("py_require" %in% getNamespaceExports("reticulate") && !is.null(library_source())) {
    py_require <- getExportedValue("reticulate", "py_require")
    py_require(paste0("projection-spca@", library_source()), python_version = ">=3.10")
  }
}

missing_library <- function(config, cause) {
  paste0(
    "The Python that R uses cannot import the pspca library (", trimws(cause), "). ", install_advice(config),
    "\nIf another Python has it, set RETICULATE_PYTHON to that one and restart R."
  )
}

install_advice <- function(config) {
  from <- if (is.null(library_source())) "<path or git URL of projection-spca>" else library_source()
  if (isTRUE(config[["ephemeral"]])) {
    return(paste0("Restart R, and before the first fit run:\n  reticulate::py_require(\"projection-spca@", from, "\")"))
  }
  python <- config[["python"]]
  homes <- c(dirname(python), dirname(dirname(python)))
  if (any(file.exists(outer(homes, c("pyvenv.cfg", "conda-meta"), file.path)))) {
    return(paste0("Install it from a terminal:\n  ", shQuote(python), " -m pip install ", shQuote(from)))
  }
  # pip may not change the system's Python, as on Debian and with Homebrew.
  home <- path.expand("~/.virtualenvs/pspca")
  own <- file.path(home, if (.Platform$OS.type == "windows") "Scripts/python.exe" else "bin/python")
  paste0(
    "Give it an environment of its own, from a terminal (Debian needs python3-venv):\n  ",
    shQuote(python), " -m venv ", shQuote(home), "\n  ", shQuote(own), " -m pip install ", shQuote(from),
    "\nThen put this line in ~/.Renviron, and restart R:\n  RETICULATE_PYTHON=", own
  )
}

announce_first_call <- function() {
  if (is.null(bridge$called)) {
    message("pspca is loading and compiling its Python code, which can take several seconds. Later fits are quick.")
  }
}

# Python's warnings and errors become R's, in R's spelling. `rows` are the names of the data's rows, if any.
call_python <- function(name, ..., rows = NULL) {
  request <- list(name = name, arguments = list(...))
  if (is.null(bridge$serve)) connect_reticulate()
  file <- tempfile("pspca", tmpdir = tempdir(check = TRUE))
  on.exit(unlink(file))
  with_file(file, "wb", function(connection) serialize(request, connection, xdr = FALSE, version = 2))
  bridge$serve(file)
  bridge$called <- TRUE
  reply <- with_file(file, "rb", unserialize)
  for (text in reply$warnings) caution(with_own_rows(text, rows))
  if (!is.null(reply$error)) fail(reply$error)
  if (is.null(reply$value)) {
    # The file still holds the request: rpy2 swallows what escapes from Python. After Ctrl-C, R stops in this pause.
    Sys.sleep(0.1)
    fail("Python stopped before it answered.")
  }
  reply$value
}

with_file <- function(file, mode, action) {
  connection <- file(file, mode)
  on.exit(close(connection))
  action(connection)
}
