# Fit each row of cases.tsv in R, and write its index to references.csv.
#   Rscript tests/parity/make_references.R [PATTERN]
# It also makes synthetic.csv. Cases on real data need ../shared/data, and are skipped without it.
suppressPackageStartupMessages({library(mgcv); library(lme4); library(glmmTMB); library(splines)})
here <- dirname(sub("--file=", "", grep("--file=", commandArgs(), value = TRUE)))
public <- file.path(here, "..", "..", "..", "shared", "data", "public")
pattern <- c(commandArgs(trailingOnly = TRUE), "")[1]

synthetic <- function(n = 1500) {
  set.seed(1)
  d <- data.frame(
    year = sample(2011:2018, n, TRUE), month = sample(12, n, TRUE), zone = sample(c("N", "S", "W"), n, TRUE),
    vessel = sample(20, n, TRUE), effort = round(runif(n, 1, 6), 1), hooks = sample(10:40, n, TRUE),
    lon = round(runif(n, 170, 174), 2), lat = round(runif(n, -44, -41), 2)
  )
  d$depth <- round(rgamma(n, 6, 6 / (90 + 8 * (d$year - 2014))))
  slope <- rnorm(20, 0, 0.25)
  eta <- cumsum(rnorm(8, -0.06, 0.15))[d$year - 2010] + 0.3 * cos(d$month * pi / 6) +
    sin(d$depth / 45) * (0.4 + 0.3 * (d$zone == "N")) + 0.4 * sin(d$lon * 2) * cos(d$lat * 2) +
    (rnorm(20, 0, 0.35) + slope)[d$vessel] + (1 + slope[d$vessel]) * log(d$effort)
  spread <- c(N = 0.4, S = 0.6, W = 0.9)[d$zone]
  d$catch <- signif(exp(eta + spread * rt(n, 6)), 5)
  d$patchy <- signif(rgamma(n, rpois(n, exp(eta / 2) / 1.5) * 1.2, 1 / exp(eta / 2)), 5)
  d$count <- rnbinom(n, mu = exp(eta), size = 3) * rbinom(n, 1, plogis(1.5 - 0.15 * (d$year - 2014)))
  d$hooked <- rbinom(n, d$hooks, plogis(eta - 3))
  d
}

read_data <- function(name) {
  if (name == "synthetic") return(read.csv(file.path(here, "synthetic.csv")))
  if (name == "cod") return(read.csv(file.path(public, "cod_survey_tows.csv")))
  if (name == "trawl") {
    d <- read.csv(file.path(public, "trawl_shots.csv"))
    return(transform(d[d$catch_kg > 0 & d$Effort > 0, ], year = Year, month = Month))
  }
  d <- read.csv(file.path(public, "urchin_dive_landings.csv"), sep = ";", fileEncoding = "latin1")
  transform(d[which(d$CAPTURA > 0 & d$ESFUERZO > 0), ], year = ANO_ARR, month = MES_ARR)
}

# Each level's neighbours are those before and after it, which makes mgcv's "mrf" a random walk.
chain <- function(f) {
  n <- nlevels(f)
  list(nb = setNames(lapply(1:n, function(i) intersect(c(i - 1, i + 1), 1:n)), levels(f)))
}

# The log of the expected catch at the mean of the fixed design, as a function of the coefficients.
predictor <- function(fit, d) {
  means <- function(formula, names) {
    terms <- delete.response(terms(model.frame(nobars(formula)[c(1, length(formula))], d)))
    levels <- .getXlevels(terms, model.frame(terms, d))
    function(rows) colMeans(model.matrix(terms, model.frame(terms, rows, xlev = levels)))[names]
  }
  if (inherits(fit, "gam")) {
    is_random <- function(s) inherits(s, "random.effect")
    random <- unlist(lapply(Filter(is_random, fit$smooth), function(s) s$first.para:s$last.para))
    # Under a log link, smooths that do not involve the year cancel, and one row is enough.
    in_smooths <- unlist(lapply(fit$smooth, function(s) c(s$term, s$by)))
    cancels <- family(fit)$link != "logit" && !any(c("year", "fyear") %in% in_smooths)
    design <- function(rows) {
      replace(colMeans(predict(fit, if (cancels) rows[1, ] else rows, type = "lpmatrix")), random, 0)
    }
    beta <- coef(fit)
  } else if (inherits(fit, "glmmTMB")) {
    beta <- fixef(fit)$cond
    design <- means(formula(fit), names(beta))
  } else {
    beta <- if (inherits(fit, "merMod")) fixef(fit) else na.omit(coef(fit))
    design <- means(formula(fit), names(beta))
  }
  zero <- if (inherits(fit, "glmmTMB")) fixef(fit)$zi else numeric()
  covariance <- if (inherits(fit, "glmmTMB")) vcov(fit, full = TRUE) else as.matrix(vcov(fit))
  if (inherits(fit, "lm") && !inherits(fit, "gam")) covariance <- covariance[names(beta), names(beta)]
  size <- length(beta) + length(zero)
  is_logit <- family(fit)$link == "logit"
  at <- function(rows) {
    x <- design(rows)
    eta <- sum(x * beta)
    value <- if (is_logit) plogis(eta, log.p = TRUE) else eta
    slope <- if (is_logit) x * plogis(-eta) else x
    if (length(zero)) {
      z <- means(formula(fit, component = "zi"), names(zero))(rows)
      value <- value + plogis(-sum(z * zero), log.p = TRUE)
      slope <- c(slope, -z * plogis(sum(z * zero)))
    }
    c(value, slope)
  }
  list(at = at, covariance = covariance[1:size, 1:size])
}

index_of <- function(fits, d, step) {
  steps <- sort(unique(d[[step]]))
  value <- covariance <- 0
  for (fit in fits) {
    own <- if (nobs(fit) < nrow(d)) d[d$present > 0, ] else d
    part <- predictor(fit, own)
    rows <- sapply(steps, function(each) {
      own[[step]][] <- each
      own$fyear <- factor(own$year, levels(d$fyear))
      part$at(own)
    })
    value <- value + rows[1, ]
    covariance <- covariance + t(rows[-1, ]) %*% part$covariance %*% rows[-1, ]
  }
  centre <- diag(length(steps)) - 1 / length(steps)
  data.frame(index = exp(centre %*% value), se_log = sqrt(diag(centre %*% covariance %*% centre)))
}

write.csv(synthetic(), file.path(here, "synthetic.csv"), row.names = FALSE, quote = FALSE)
cases <- read.delim(file.path(here, "cases.tsv"), quote = "")
path <- file.path(here, "references.csv")
found <- if (file.exists(path)) read.csv(path) else NULL
for (row in grep(pattern, cases$case)) {
  case <- cases[row, ]
  if (case$data != "synthetic" && !dir.exists(public)) next
  d <- read_data(case$data)
  d$fyear <- factor(d$year)
  if (!is.null(d$month)) d$quarter <- factor(d$year + (d$month - 1) %/% 3 / 4)
  if (!is.null(d$month)) d$monthly <- factor(d$year + (d$month - 1) / 12)
  if (!is.null(d$Y)) d$block <- factor(paste(d$X %/% 20, d$Y %/% 20))
  if (!is.null(d$patchy)) d$present <- d$patchy > 0
  for (name in intersect(c("zone", "vessel", "Vessel", "Zone", "EMBARC", "PROCED"), names(d))) {
    d[[name]] <- factor(d[[name]])
  }
  seconds <- system.time(fit <- eval(parse(text = case$r)))[["elapsed"]]
  fits <- if (identical(class(fit), "list")) fit else list(fit)
  step <- c(regmatches(case$r, regexpr("quarter|monthly", case$r)), "year")[1]
  table <- signif(index_of(fits, d, step), 7)
  found <- rbind(found[found$case != case$case, ], data.frame(case = case$case, table))
  write.csv(found[order(match(found$case, cases$case)), ], path, row.names = FALSE, quote = FALSE)
  cat(case$case, round(seconds, 1), "s\n")
}
