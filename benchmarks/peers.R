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

lqmm_times <- function() {
  suppressMessages(library(lqmm))
  arguments <- list(as.formula(job$formula), random = ~1, group = quote(id), tau = job$qtl, data = data)
  timed <- fastest(function() do.call(lqmm, arguments), 3)
  c(timed$seconds, fastest(function() boot(timed$value, R = job$replicates), 1)$seconds / job$replicates)
}

iqrl <- function() {
  suppressMessages(library(qrcm))
  unname(lapply(split(data, data$panel), function(rows) {
    fit <- suppressWarnings(do.call(iqrL, list(fx = y ~ x + trt, fz = ~1, id = quote(id), data = rows)))
    found <- predict(fit, level = 1, type = "coef", p = job$qtl, se = FALSE)
    found[[job$term]]$beta
  }))
}

censored <- function() {
  suppressMessages({library(quantreg); library(survival)})
  formula <- update(as.formula(job$formula), Curv(y, limit, ctype = "left") ~ .)
  place <- match(job$term, colnames(model.matrix(as.formula(job$formula), data)))
  unname(lapply(split(data, data$panel), function(rows) sapply(job$qtl, function(q) {
    unname(suppressWarnings(crq(formula, tau = q, data = rows, method = "Powell"))$coefficients[place])
  })))
}

curves <- function() {
  suppressMessages(library(qgam))
  unname(lapply(split(data, data$panel), function(rows) {
    size <- min(20, length(unique(rows$t)))
    capture.output(fit <- mqgam(list(y ~ s(t, k = size), ~ s(t, k = 5)), rows, qu = job$qtl))
    lapply(job$qtl, function(q) as.numeric(qdo(fit, q, predict, newdata = data.frame(t = job$grid))))
  }))
}

hidden_markov <- function() {
  suppressMessages(library(msm))
  fit <- msm(
    y ~ t, subject = id, data = data, qmatrix = rbind(c(0, 0.4), c(0.4, 0)),
    hmodel = list(hmmNorm(0, 1), hmmNorm(3, 1)), est.initprobs = TRUE,
    control = list(fnscale = nrow(data), reltol = 1e-12, maxit = 1000)
  )
  rates <- qmatrix.msm(fit, ci = "none")
  c(rates[1, 2], rates[2, 1], as.numeric(logLik(fit)))
}

joint <- function() {
  suppressMessages(library(JM))
  mixed <- lme(y ~ t, random = ~ t | id, data = data, method = "ML")
  cox <- coxph(Surv(end, left == "True") ~ 1, data = data[!duplicated(data$id), ], x = TRUE)
  both <- jointModel(mixed, cox, timeVar = "t", method = "piecewise-PH-aGH")
  unname(c(fixef(mixed)["t"], fixef(both)["t"]))
}

result <- switch(
  job$call,
  rq = plain(), lqmm = effects(), lqmm_times = lqmm_times(), iqrL = iqrl(), crq = censored(),
  qgam = curves(), msm = hidden_markov(), joint = joint(), mixture()
)
cat(jsonlite::toJSON(result, auto_unbox = TRUE, digits = NA))
