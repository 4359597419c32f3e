# Makes nhefs-greedy.json, by following the methods of a study. From the project's root:
#   python -m tests.support.gaps | Rscript tests/data/nhefs-greedy.R > tests/data/nhefs-greedy.json
suppressMessages({library(MatchIt); library(sandwich); library(survival)})
d <- subset(read.csv(file("stdin")), !is.na(wt82_71))
score <- glm(qsmk ~ sex + age + wt71 + smokeyrs, binomial, d, control = list(epsilon = 1e-14))
match <- matchit(qsmk ~ 1, d, distance = score$linear.predictors, ratio = 4, caliper = 0.2)
m <- match.data(match)
fit <- lm(wt82_71 ~ qsmk, m, weights = weights)
reverse <- quantile(survfit(Surv(time, status == 0) ~ qsmk, m), 0.5, conf.int = FALSE)
cat(jsonlite::toJSON(digits = 12, auto_unbox = TRUE, pretty = TRUE, list(
  made_with = paste0("R ", getRversion(), ", MatchIt ", packageVersion("MatchIt")),
  sizes = as.vector(table(m$qsmk)),
  # Two people can have the same covariates, so each set is given by its sum of logits.
  sets = as.vector(sort(tapply(m$distance, m$subclass, sum))),
  effect = c(coef(fit)[[2]], sqrt(vcovCL(fit, m$subclass)[2, 2])),
  median_follow_up = as.vector(reverse)
)), "\n")
