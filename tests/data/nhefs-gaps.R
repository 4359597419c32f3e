# Makes nhefs-gaps.json. From the project's root:
#   python -m tests.support.gaps | Rscript tests/data/nhefs-gaps.R > tests/data/nhefs-gaps.json
suppressMessages({library(survival); library(mice); library(sandwich)})
d <- read.csv(file("stdin"))
terms <- "sex + age + wt71 + smokeyrs"
model <- function(left, right = terms) as.formula(paste(left, "~", right))
odds <- function(data, right = terms) {
  score <- fitted(glm(model("qsmk", right), binomial, data, control = list(epsilon = 1e-14)))
  ifelse(data$qsmk == 1, 1, score / (1 - score))
}
difference <- function(y, t, w) {
  fit <- lm(y ~ t, weights = w)
  c(coef(fit)[[2]], sqrt(vcovHC(fit, "HC3")[2, 2]))
}
in_each_group <- function(work) unsplit(lapply(split(d, d$qsmk), work), d$qsmk)
completed <- function(g, y, w) {
  g$y <- ifelse(w > 0, y, 0)
  g$w <- w
  m <- predict(lm(model("y"), g, weights = w), g)
  m + w * (g$y - m)
}
d$a <- odds(d)

# A missing outcome.
unseen <- in_each_group(function(g) {
  seen <- glm(model("!is.na(wt82_71)"), binomial, g, control = list(epsilon = 1e-14))
  completed(g, g$wt82_71, seen$y / fitted(seen))
})

# G(s, x) just before s. An event comes before the censorings of its time.
leaving <- lapply(split(d, d$qsmk), function(g) {
  g$left <- g$status == 0 & g$time < max(g$time)
  coxph(model("Surv(time - 0.5 * (status > 0), left)"), g, model = TRUE, eps = 1e-11)
})
followed <- function(g, s) {
  fit <- leaving[[g$qsmk[1] + 1]]
  base <- basehaz(fit, centered = FALSE)
  hazard <- stepfun(base$time, c(0, base$hazard))(s - 0.25)
  exp(-hazard * predict(fit, g, type = "risk", reference = "zero"))
}

# The augmented estimator, summed over every month. Its Cox models have a prior SD of 1 for each log
# hazard ratio: that between the sexes, and that of one SD of a number.
hazards <- function(g, time, happens) {
  x <- scale(g[c("sex", "age", "wt71", "smokeyrs")]) * sqrt(nrow(g) / (nrow(g) - 1))
  x[, "sex"] <- g$sex - mean(g$sex)
  fit <- coxph(Surv(time, happens) ~ ridge(x, theta = 1, scale = FALSE), eps = 1e-11)
  linear <- drop(x %*% coef(fit))
  base <- survfit(coxph(Surv(time, happens) ~ linear, init = 1, iter.max = 0), data.frame(linear = 0))
  outer(exp(linear), diff(stepfun(base$time, c(0, base$cumhaz))(0:121)))
}
at_horizon <- function(gain, horizon = 96) in_each_group(function(g) {
  event <- hazards(g, g$time, g$status == 1)
  rival <- hazards(g, g$time, g$status == 2)
  left <- hazards(g, g$time - 0.5 * (g$status > 0), g$status == 0 & g$time < max(g$time))
  expected <- correction <- 0  # `expected` is the gain to come, for someone with no event so far.
  for (s in horizon:1) {
    weight <- pmin(exp(rowSums(left[, seq_len(s - 1), drop = FALSE])), 20) * (g$time >= s)
    residual <- function(code, hazard) (g$time == s & g$status == code) - hazard[, s]
    correction <- correction +
      weight * ((gain(s) - expected) * residual(1, event) - expected * residual(2, rival))
    expected <- gain(s) * event[, s] + (1 - event[, s] - rival[, s]) * expected
  }
  expected + correction
})
risk <- at_horizon(function(s) 1)
mean_time <- 96 + at_horizon(function(s) s - 96)

# Weights over time, on a row for each person and year.
d$id <- seq_len(nrow(d))
d$a1 <- d$a / ave(d$a, d$qsmk)
years <- do.call(rbind, lapply(split(d, d$qsmk), function(g) {
  mean_g <- function(s) sapply(s, function(at) weighted.mean(followed(g, at), g$a))
  do.call(rbind, lapply(seq(0, 120, 12), function(start) {
    # After a competing event, a person lingers for Fine and Gray's model alone.
    own <- followed(g, pmin(g$time, start + 1))
    rows <- transform(g, start = start, factor = mean_g(start + 1) / own)
    rows$stop <- pmin(g$time, start + 12)
    rows$event <- g$status == 1 & g$time <= start + 12
    rows[g$time > start | g$status == 2, ]
  }))
}))
at_risk <- subset(years, stop > start)
cox <- function(rows, right = "qsmk") {
  coxph(model("Surv(start, stop, event)", right), rows, a1 * factor, cluster = id, eps = 1e-11)
}
figures <- function(fit) c(coef(fit)[[1]], sqrt(vcov(fit)[1, 1]))
lingering <- transform(years, stop = ifelse(status == 2, start + 12, stop))
rate <- glm(event ~ qsmk + offset(log(stop - start)), quasipoisson, at_risk, a * factor)

# The robust score test of the treatment times the rank of the event's time.
ranks <- rank(d$time[d$status == 1])
times <- d$time[d$status == 1]
months <- survSplit(Surv(time, status == 1) ~ qsmk + a1 + id, d, cut = 1:120, end = "stop")
months$changing <- months$qsmk * ranks[match(months$stop, times)]
months$changing[is.na(months$changing)] <- 0
plain <- coxph(Surv(time, status == 1) ~ qsmk, d, a1, eps = 1e-11)
at_null <- coxph(Surv(tstart, stop, event) ~ qsmk + changing, months, a1, robust = FALSE,
                 init = c(coef(plain), 0), iter.max = 0)
steps <- residuals(at_null, "dfbeta", collapse = months$id, weighted = TRUE)[, 2]

# Five of mice's imputations and their pooling, and the mean and spread of very many.
used <- d[c("qsmk", "wt82_71", "income", "sex", "age", "wt71", "smokeyrs")]
few <- mice(used, m = 5, seed = 1, printFlag = FALSE)
each <- sapply(complete(few, "all"), function(copy) {
  difference(copy$wt82_71, copy$qsmk, odds(copy, paste(terms, "+ income")))
})
pooled <- pool.scalar(each[1, ], each[2, ]^2)
small <- pool.scalar(each[1, ], each[2, ]^2, n = 20, k = 1)
known <- subset(used, !is.na(wt82_71))
many <- as.matrix(mice(known, m = 400, maxit = 1, seed = 2, printFlag = FALSE)$imp$income)

cat(jsonlite::toJSON(digits = 12, auto_unbox = TRUE, pretty = TRUE, list(
  made_with = paste0("R ", getRversion(), ", survival ", packageVersion("survival"),
                     ", mice ", packageVersion("mice")),
  unseen = difference(unseen, d$qsmk, d$a),
  risk = difference(risk, d$qsmk, d$a),
  rmst = difference(mean_time, d$qsmk, d$a),
  hazard_ratio = figures(cox(at_risk)),
  subdistribution_ratio = figures(cox(lingering)),
  rate_ratio = c(coef(rate)[[2]], sqrt(vcovCL(rate, at_risk$id, type = "HC0")[2, 2])),
  leaving_p = unname(sapply(leaving, function(fit) summary(fit)$logtest[["pvalue"]])),
  trend_p = 2 * pnorm(-abs(sum(steps)) / sqrt(sum(steps^2))),
  filled = lapply(few$imp[c("wt82_71", "income")], function(values) unname(as.list(values))),
  each = each,
  pooled = c(pooled$qbar, sqrt(pooled$t), pooled$df),
  freedom_of_19 = small$df,
  many = list(means = unname(rowMeans(many)), spread = sd(many), between = sd(colMeans(many)))
)), "\n")
