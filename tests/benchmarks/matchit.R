# Seconds that MatchIt takes on each CSV file: Rscript matchit.R FILE ...
# It prints two figures a file: for a score, a match and its balance, and with an adjusted effect.
library(MatchIt)

for (file in commandArgs(trailingOnly = TRUE)) {
  people <- read.csv(file, stringsAsFactors = TRUE)
  covariates <- setdiff(names(people), c("t", "y"))
  started <- proc.time()[["elapsed"]]
  fit <- suppressWarnings(matchit(reformulate(covariates, "t"), data = people))
  balance <- summary(fit)
  matched_by <- proc.time()[["elapsed"]]
  matched <- match_data(fit)
  model <- lm(reformulate(paste("t *", covariates), "y"), data = matched, weights = weights)
  variance <- sandwich::vcovCL(model, cluster = ~subclass)
  cat(matched_by - started, proc.time()[["elapsed"]] - started, "\n")
}
