# Runs one call of an installed R peer. Reads a JSON job from the file named, and prints JSON.
job <- jsonlite::fromJSON(commandArgs(trailingOnly = TRUE)[1])
data <- read.csv(job$data)

fastest <- function(call, repeats) {
  seconds <- Inf
  for (k in seq_len(repeats)) {
    began <- Sys.time()
    capture.output(value <- suppressWarnings(call()))
    seconds <- min(seconds, as.numeric(Sys.time() - began, units = "secs"))
  }
  list(seconds = seconds, value = value)
}

mixture <- function() {
  suppressMessages(library(lqmix))
  arguments <- c(job$arguments, list(data = data, verbose = FALSE))
  for (name in intersect(names(arguments), c("formula", "randomTC", "randomTV"))) {
    arguments[[name]] <- as.formula(arguments[[name]])
  }
  if (!is.null(job$start)) {
    # One iteration shows the order in which the package wants the fixed terms.
    capture.output(probe <- do.call(lqmix, modifyList(arguments, list(maxit = 1, se = FALSE))))
    key <- function(terms) sapply(strsplit(gsub("[()]|^X[.]|[.]$", "", terms), "[:.]"), function(parts) paste(sort(parts), collapse = ":"))
    start <- job$start
    start$betaf <- start$betaf[match(key(names(probe$betaf)), key(job$fixed_terms))]
    arguments <- c(arguments, list(start = 2, parInit = start))
  }
  timed <- fastest(function() do.call(job$call, arguments), job$repeats)
  fit <- if (job$call == "search_lqmix") timed$value$optimal else timed$value
  list(seconds = timed$seconds, loglik = as.numeric(fit$lk))
}

plain <- function() {
  suppressMessages(library(quantreg))
  timed <- fastest(function() rq(as.formula(job$formula), 0.5, data, method = job$method), job$repeats)
  residual <- data$y - model.matrix(as.formula(job$formula), data) %*% coef(timed$value)
  list(seconds = timed$seconds, loglik = nrow(data) * (log(0.25 / mean(abs(residual) / 2)) - 1))
}

effects <- function() {
  suppressMessages(library(lqmm))
  unname(lapply(split(data, data$panel), function(rows) sapply(job$qtl, function(q) {
    arguments <- list(as.formula(job$formula), random = ~1, group = quote(id), tau = q, data = rows)
    unname(coef(suppressWarnings(do.call(lqmm, arguments)))[job$term])
  })))
}

cat(jsonlite::toJSON(switch(job$call, rq = plain(), lqmm = effects(), mixture()), auto_unbox = TRUE, digits = NA))
